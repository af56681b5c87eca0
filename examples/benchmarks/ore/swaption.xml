<!-- A Bermudan right to pay fixed in a yearly swap, and its exposure under Hull-White with no calibration. -->
<Inputs>
  <Portfolio>
    <Trade id="swaption">
      <TradeType>Swaption</TradeType>
      <Envelope><CounterParty>Other</CounterParty><NettingSetId>All</NettingSetId></Envelope>
      <SwaptionData>
        <OptionData>
          <LongShort>Long</LongShort><Style>Bermudan</Style><Settlement>Physical</Settlement>
          <ExerciseDates><ExerciseDate each="exercises">$date</ExerciseDate></ExerciseDates>
        </OptionData>
        <LegData>
          <LegType>Fixed</LegType><Payer>true</Payer><Currency>EUR</Currency><DayCounter>30/360</DayCounter>
          <Notionals><Notional>$notional</Notional></Notionals>
          <ScheduleData>
            <Rules>
              <StartDate>$start</StartDate><EndDate>$end</EndDate><Tenor>1Y</Tenor>
              <Calendar>NullCalendar</Calendar><Convention>Unadjusted</Convention>
            </Rules>
          </ScheduleData>
          <FixedLegData><Rates><Rate>$fixed_rate</Rate></Rates></FixedLegData>
        </LegData>
        <LegData>
          <LegType>Floating</LegType><Payer>false</Payer><Currency>EUR</Currency><DayCounter>30/360</DayCounter>
          <Notionals><Notional>$notional</Notional></Notionals>
          <ScheduleData>
            <Rules>
              <StartDate>$start</StartDate><EndDate>$end</EndDate><Tenor>1Y</Tenor>
              <Calendar>NullCalendar</Calendar><Convention>Unadjusted</Convention>
            </Rules>
          </ScheduleData>
          <FloatingLegData><Index>EUR-FLAT-1Y</Index></FloatingLegData>
        </LegData>
      </SwaptionData>
    </Trade>
  </Portfolio>

  <!-- The classic simulation prices the trade with these on every path and date. -->
  <PricingEngines>
    <Product type="Swap">
      <Model>DiscountedCashflows</Model><ModelParameters/>
      <Engine>DiscountingSwapEngine</Engine><EngineParameters/>
    </Product>
    <Product type="BermudanSwaption">
      <Model>LGM</Model>
      <ModelParameters>
        <Parameter name="Calibration">None</Parameter>
        <Parameter name="CalibrationStrategy">None</Parameter>
        <Parameter name="Tolerance">0.0001</Parameter>
        <Parameter name="ReversionType">HullWhite</Parameter>
        <Parameter name="Reversion">$mean_reversion</Parameter>
        <Parameter name="VolatilityType">HullWhite</Parameter>
        <Parameter name="Volatility">$vol</Parameter>
      </ModelParameters>
      <Engine>Grid</Engine>
      <EngineParameters>
        <Parameter name="sx">3</Parameter><Parameter name="nx">$points</Parameter>
        <Parameter name="sy">3</Parameter><Parameter name="ny">$points</Parameter>
      </EngineParameters>
    </Product>
  </PricingEngines>

  <!-- American Monte Carlo regresses instead. The degree is that of ORE's own example. -->
  <Amc>
    <PricingEngines>
      <Product type="Swap">
        <Model>DiscountedCashflows</Model><ModelParameters/>
        <Engine>DiscountingSwapEngine</Engine><EngineParameters/>
      </Product>
      <Product type="BermudanSwaption">
        <Model>LGM</Model><ModelParameters/>
        <Engine>AMC</Engine>
        <EngineParameters>
          <Parameter name="Training.Sequence">Burley2020SobolBrownianBridge</Parameter>
          <Parameter name="Training.Seed">$fit_seed</Parameter>
          <Parameter name="Training.Samples">$fit_paths</Parameter>
          <Parameter name="Training.BasisFunction">Monomial</Parameter>
          <Parameter name="Training.BasisFunctionOrder">6</Parameter>
          <Parameter name="Pricing.Sequence">Burley2020SobolBrownianBridge</Parameter>
          <Parameter name="Pricing.Seed">$seed</Parameter>
          <Parameter name="Pricing.Samples">0</Parameter>
          <Parameter name="BrownianBridgeOrdering">Steps</Parameter>
          <Parameter name="SobolDirectionIntegers">JoeKuoD7</Parameter>
          <Parameter name="MinObsDate">true</Parameter>
        </EngineParameters>
      </Product>
    </PricingEngines>
  </Amc>

  <Simulation>
    <Parameters>
      <Grid>$dates,3M</Grid><Calendar>NullCalendar</Calendar><DayCounter>30/360</DayCounter>
      <Sequence>Burley2020SobolBrownianBridge</Sequence><Seed>$seed</Seed><Samples>$paths</Samples>
    </Parameters>
    <CrossAssetModel>
      <DomesticCcy>EUR</DomesticCcy><Currencies><Currency>EUR</Currency></Currencies>
      <Discretization>Exact</Discretization><BootstrapTolerance>0.0001</BootstrapTolerance>
      <InterestRateModels>
        <LGM ccy="EUR">
          <CalibrationType>None</CalibrationType>
          <Volatility>
            <Calibrate>N</Calibrate><VolatilityType>HullWhite</VolatilityType>
            <ParamType>Constant</ParamType><TimeGrid/><InitialValue>$vol</InitialValue>
          </Volatility>
          <Reversion>
            <Calibrate>N</Calibrate><ReversionType>HullWhite</ReversionType>
            <ParamType>Constant</ParamType><TimeGrid/><InitialValue>$mean_reversion</InitialValue>
          </Reversion>
          <!-- A change of measure, to the bond of the first exercise. It halves the error of AMC. -->
          <ParameterTransformation>
            <ShiftHorizon>$horizon</ShiftHorizon><Scaling>1</Scaling>
          </ParameterTransformation>
        </LGM>
      </InterestRateModels>
      <InstantaneousCorrelations/>
    </CrossAssetModel>
    <Market>
      <BaseCurrency>EUR</BaseCurrency><Currencies><Currency>EUR</Currency></Currencies>
      <YieldCurves>
        <Configuration>
          <Tenors>3M,6M,1Y,2Y,3Y,4Y,5Y,7Y,10Y,12Y,15Y,20Y</Tenors>
          <Interpolation>LogLinear</Interpolation><Extrapolation>FlatFwd</Extrapolation>
        </Configuration>
      </YieldCurves>
      <Indices><Index>EUR-FLAT-1Y</Index></Indices>
      <SwapIndices>
        <SwapIndex><Name>EUR-CMS-1Y</Name><DiscountingIndex>EUR-FLAT-1Y</DiscountingIndex></SwapIndex>
      </SwapIndices>
      <SwaptionVolatilities>
        <Simulate>false</Simulate><ReactionToTimeDecay>ForwardVariance</ReactionToTimeDecay>
        <Keys><Key>EUR</Key></Keys><Expiries>1Y</Expiries><Terms>1Y</Terms>
      </SwaptionVolatilities>
    </Market>
  </Simulation>

  <NettingSetDefinitions>
    <NettingSet><NettingSetId>All</NettingSetId><ActiveCSAFlag>false</ActiveCSAFlag></NettingSet>
  </NettingSetDefinitions>
</Inputs>
