<!-- A flat curve, with a yearly rate that is fixed off it, and stocks with flat yields and volatilities.
     On 30/360 and with no holidays, quarters and years are exactly what they are in jamc. -->
<Inputs>
  <Conventions>
    <Zero><Id>Zero</Id><TenorBased>false</TenorBased><DayCounter>30/360</DayCounter></Zero>
    <IborIndex>
      <Id>EUR-FLAT-1Y</Id><FixingCalendar>NullCalendar</FixingCalendar><DayCounter>30/360</DayCounter>
      <SettlementDays>0</SettlementDays><BusinessDayConvention>Unadjusted</BusinessDayConvention>
      <EndOfMonth>false</EndOfMonth>
    </IborIndex>
    <Swap>
      <Id>Yearly</Id><FixedCalendar>NullCalendar</FixedCalendar><FixedFrequency>Annual</FixedFrequency>
      <FixedConvention>Unadjusted</FixedConvention><FixedDayCounter>30/360</FixedDayCounter>
      <Index>EUR-FLAT-1Y</Index>
    </Swap>
    <SwapIndex><Id>EUR-CMS-1Y</Id><Conventions>Yearly</Conventions></SwapIndex>
  </Conventions>

  <CurveConfiguration>
    <YieldCurves>
      <YieldCurve>
        <CurveId>Flat</CurveId><CurveDescription/><Currency>EUR</Currency><DiscountCurve/>
        <Segments>
          <Direct>
            <Type>Zero</Type><Conventions>Zero</Conventions>
            <Quotes><Quote>ZERO/RATE/EUR/Flat/T360/$far</Quote></Quotes>
          </Direct>
        </Segments>
        <YieldCurveDayCounter>30/360</YieldCurveDayCounter>
      </YieldCurve>
    </YieldCurves>
    <!-- A model of rates is built only where there is a surface, even if it is not calibrated to it. -->
    <SwaptionVolatilities>
      <SwaptionVolatility>
        <CurveId>Unused</CurveId><CurveDescription/><Dimension>ATM</Dimension>
        <VolatilityType>Normal</VolatilityType><Extrapolation>Flat</Extrapolation>
        <DayCounter>30/360</DayCounter><Calendar>NullCalendar</Calendar>
        <BusinessDayConvention>Unadjusted</BusinessDayConvention>
        <OptionTenors>1Y</OptionTenors><SwapTenors>1Y</SwapTenors>
        <ShortSwapIndexBase>EUR-CMS-1Y</ShortSwapIndexBase><SwapIndexBase>EUR-CMS-1Y</SwapIndexBase>
      </SwaptionVolatility>
    </SwaptionVolatilities>
    <EquityCurves>
      <EquityCurve each="stocks">
        <CurveId>$stock</CurveId><CurveDescription/><Currency>EUR</Currency>
        <ForecastingCurve>Flat</ForecastingCurve><Calendar>NullCalendar</Calendar>
        <Type>DividendYield</Type><DayCounter>30/360</DayCounter>
        <SpotQuote>EQUITY/PRICE/$stock/EUR</SpotQuote>
        <Quotes><Quote>EQUITY_DIVIDEND/RATE/$stock/EUR/$far</Quote></Quotes>
      </EquityCurve>
    </EquityCurves>
    <EquityVolatilities>
      <EquityVolatility each="stocks">
        <CurveId>$stock</CurveId><CurveDescription/><Currency>EUR</Currency>
        <DayCounter>30/360</DayCounter><Calendar>NullCalendar</Calendar>
        <VolatilityConfig>
          <Constant><Quote>EQUITY_OPTION/RATE_LNVOL/$stock/EUR/$far/ATMF</Quote></Constant>
        </VolatilityConfig>
      </EquityVolatility>
    </EquityVolatilities>
    <Correlations>
      <Correlation each="pairs">
        <CurveId>$one-$other</CurveId><CurveDescription/><CorrelationType>Generic</CorrelationType>
        <Index1>EQ-$one</Index1><Index2>EQ-$other</Index2>
        <QuoteType>RATE</QuoteType><Dimension>Constant</Dimension><OptionTenors>1Y</OptionTenors>
        <Extrapolation>true</Extrapolation><DayCounter>30/360</DayCounter>
        <Calendar>NullCalendar</Calendar><BusinessDayConvention>Unadjusted</BusinessDayConvention>
      </Correlation>
    </Correlations>
  </CurveConfiguration>

  <TodaysMarket>
    <DiscountingCurves id="default">
      <DiscountingCurve currency="EUR">Yield/EUR/Flat</DiscountingCurve>
    </DiscountingCurves>
    <IndexForwardingCurves id="default"><Index name="EUR-FLAT-1Y">Yield/EUR/Flat</Index></IndexForwardingCurves>
    <SwapIndexCurves id="default">
      <SwapIndex name="EUR-CMS-1Y"><Discounting>EUR-FLAT-1Y</Discounting></SwapIndex>
    </SwapIndexCurves>
    <SwaptionVolatilities id="default">
      <SwaptionVolatility key="EUR">SwaptionVolatility/EUR/Unused</SwaptionVolatility>
    </SwaptionVolatilities>
    <EquityCurves id="default">
      <EquityCurve each="stocks" name="$stock">Equity/EUR/$stock</EquityCurve>
    </EquityCurves>
    <EquityVolatilities id="default">
      <EquityVolatility each="stocks" name="$stock">EquityVolatility/EUR/$stock</EquityVolatility>
    </EquityVolatilities>
    <Correlations id="default">
      <Correlation each="pairs" name="EQ-$one:EQ-$other">Correlation/$one-$other</Correlation>
    </Correlations>
  </TodaysMarket>
</Inputs>
