<!-- A note on the worst of some stocks, with a coupon that has memory, as a script under Black-Scholes. -->
<Inputs>
  <Portfolio>
    <Trade id="phoenix">
      <TradeType>ScriptedTrade</TradeType>
      <Envelope><CounterParty>Other</CounterParty></Envelope>
      <ScriptedTradeData>
        <Script>
          <Code><![CDATA[
            NUMBER d, i, worst, owed, due, live;
            live = 1;
            FOR d IN (1, SIZE(Dates), 1) DO
              worst = Stocks[1](Dates[d]);
              FOR i IN (2, SIZE(Stocks), 1) DO worst = min(worst, Stocks[i](Dates[d])); END;
              worst = worst / $spot;
              owed = owed + $coupon;
              due = 0;
              IF worst >= $pays THEN due = owed; owed = 0; END;
              IF d == SIZE(Dates) THEN
                IF worst >= $protects THEN due = due + 100; ELSE due = due + 100 * worst; END;
              ELSE
                IF worst >= $redeems THEN due = due + 100; END;
              END;
              note = note + PAY(live * due, Dates[d], Dates[d], Money);
              IF worst >= $redeems THEN live = 0; END;
            END;
          ]]></Code>
          <NPV>note</NPV>
        </Script>
        <Data>
          <Event>
            <Name>Dates</Name>
            <ScheduleData><Dates><Dates><Date each="dates">$date</Date></Dates></Dates></ScheduleData>
          </Event>
          <Index><Name>Stocks</Name><Values><Value each="stocks">EQ-$stock</Value></Values></Index>
          <Currency><Name>Money</Name><Value>EUR</Value></Currency>
        </Data>
      </ScriptedTradeData>
    </Trade>
  </Portfolio>

  <PricingEngines>
    <Product type="ScriptedTrade">
      <Model>Generic</Model>
      <ModelParameters>
        <Parameter name="Model">BlackScholes</Parameter>
        <Parameter name="BaseCcy">EUR</Parameter>
        <Parameter name="EnforceBaseCcy">false</Parameter>
        <Parameter name="FullDynamicFx">false</Parameter>
        <Parameter name="GridCoarsening"/>
      </ModelParameters>
      <Engine>Generic</Engine>
      <EngineParameters>
        <Parameter name="Engine">MC</Parameter>
        <Parameter name="Samples">$paths</Parameter>
        <Parameter name="SequenceType">Burley2020SobolBrownianBridge</Parameter>
        <Parameter name="Seed">$seed</Parameter>
        <!-- The fewest: its steps are exact, so it needs none between the dates. -->
        <Parameter name="TimeStepsPerYear">1</Parameter>
        <Parameter name="RegressionOrder">1</Parameter>
        <Parameter name="Interactive">false</Parameter>
      </EngineParameters>
    </Product>
  </PricingEngines>
</Inputs>
