<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="Static event trigger" guid="static-trigger">
  <CoSimulation modelIdentifier="model" canHandleVariableCommunicationStepSize="true"
                canNotUseMemoryManagementFunctions="true"/>
  <UnitDefinitions>
    <Unit name="s"><BaseUnit s="1"/></Unit>
    <Unit name="m/s2"><BaseUnit m="1" s="-2"/></Unit>
  </UnitDefinitions>
  <ModelVariables>
    <ScalarVariable name="since_sent" valueReference="0" causality="input" variability="discrete">
      <Real unit="s" start="0"/>
    </ScalarVariable>
    <ScalarVariable name="u" valueReference="1" causality="input" variability="discrete">
      <Real unit="m/s2" start="0"/>
    </ScalarVariable>
    <ScalarVariable name="last_sent" valueReference="2" causality="input" variability="discrete">
      <Real unit="m/s2" start="0"/>
    </ScalarVariable>
    <ScalarVariable name="chi" valueReference="3" causality="input" variability="discrete">
      <Real unit="m/s2" start="0"/>
    </ScalarVariable>
    <ScalarVariable name="busy" valueReference="4" causality="input" variability="discrete">
      <Boolean start="false"/>
    </ScalarVariable>
    <ScalarVariable name="headway" valueReference="5" causality="parameter" variability="fixed">
      <Real unit="s" start="0.6"/>
    </ScalarVariable>
    <ScalarVariable name="miet" valueReference="6" causality="parameter" variability="fixed">
      <Real unit="s" start="0.01"/>
    </ScalarVariable>
    <ScalarVariable name="mati" valueReference="7" causality="parameter" variability="fixed">
      <Real unit="s" start="0.2"/>
    </ScalarVariable>
    <ScalarVariable name="sigma" valueReference="8" causality="parameter" variability="fixed">
      <Real start="0.01"/>
    </ScalarVariable>
    <ScalarVariable name="rho" valueReference="9" causality="parameter" variability="fixed">
      <Real start="0.04"/>
    </ScalarVariable>
    <ScalarVariable name="deadband" valueReference="10" causality="parameter" variability="fixed">
      <Real unit="m/s2" start="1e-6"/>
    </ScalarVariable>
    <ScalarVariable name="send" valueReference="11" causality="output" variability="discrete" initial="exact">
      <Boolean start="false"/>
    </ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="12" dependencies=""/></Outputs>
  </ModelStructure>
</fmiModelDescription>
