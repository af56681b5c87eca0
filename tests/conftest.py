import os
from importlib.metadata import version

# Most of the suite's time is compiling, and this jaxlib's older CPU emitters take a third less. Later
# ones may lack the flag, and so run with the code that users get.
if version("jaxlib").startswith("0.10."):
    os.environ["XLA_FLAGS"] = os.environ.get("XLA_FLAGS", "") + " --xla_cpu_use_fusion_emitters=false"
