<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="PATH CACC" guid="path-cacc">
  <CoSimulation modelIdentifier="model" canHandleVariableCommunicationStepSize="true"
                canNotUseMemoryManagementFunctions="true"/>
  <UnitDefinitions>
    <Unit name="m"><BaseUnit m="1"/></Unit>
    <Unit name="m/s"><BaseUnit m="1" s="-1"/></Unit>
    <Unit name="m/s2"><BaseUnit m="1" s="-2"/></Unit>
  </UnitDefinitions>
  <ModelVariables>
    <ScalarVariable name="gap" valueReference="0" causality="input" variability="discrete">
      <Real unit="m" start="0"/>
    </ScalarVariable>
    <ScalarVariable name="v" valueReference="1" causality="input" variability="discrete">
      <Real unit="m/s" start="0"/>
    </ScalarVariable>
    <ScalarVariable name="u_ahead" valueReference="2" causality="input" variability="discrete">
      <Real unit="m/s2" start="0"/>
    </ScalarVariable>
    <ScalarVariable name="v_ahead" valueReference="3" causality="input" variability="discrete">
      <Real unit="m/s" start="0"/>
    </ScalarVariable>
    <ScalarVariable name="u_leader" valueReference="4" causality="input" variability="discrete">
      <Real unit="m/s2" start="0"/>
    </ScalarVariable>
    <ScalarVariable name="v_leader" valueReference="5" causality="input" variability="discrete">
      <Real unit="m/s" start="0"/>
    </ScalarVariable>
    <ScalarVariable name="c" valueReference="6" causality="parameter" variability="fixed">
      <Real start="0.5"/>
    </ScalarVariable>
    <ScalarVariable name="xi" valueReference="7" causality="parameter" variability="fixed">
      <Real start="1"/>
    </ScalarVariable>
    <ScalarVariable name="omega" valueReference="8" causality="parameter" variability="fixed">
      <Real start="0.2"/>
    </ScalarVariable>
    <ScalarVariable name="spacing" valueReference="9" causality="parameter" variability="fixed">
      <Real unit="m" start="5"/>
    </ScalarVariable>
    <ScalarVariable name="a_desired" valueReference="10" causality="output" variability="discrete" initial="exact">
      <Real unit="m/s2" start="0"/>
    </ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="11" dependencies=""/></Outputs>
  </ModelStructure>
</fmiModelDescription>
