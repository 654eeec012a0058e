<?xml version="1.0" encoding="UTF-8"?>
<opsa-mef name="cooling">
  <define-fault-tree name="Cooling">
    <label>Loss of cooling above 90 °C</label>
    <define-gate name="NoCooling">
      <or>
        <atleast min="2">
          <basic-event name="PumpA"/> <basic-event name="PumpB"/> <basic-event name="PumpC"/>
        </atleast>
        <and> <gate name="Power.Lost"/> <not> <house-event name="Winter"/> </not> </and>
        <xor> <event name="Valve"/> <event name="Sensor"/> </xor>
      </or>
    </define-gate>
    <define-component name="Power" role="private">
      <define-gate name="Lost">
        <and> <basic-event name="Grid"/> <basic-event name="Diesel"/> </and>
      </define-gate>
      <define-basic-event name="Grid">
        <GLM> <float value="0.01"/> <float value="1e-4"/> <float value="0.5"/> <system-mission-time/> </GLM>
      </define-basic-event>
      <define-basic-event name="Diesel">
        <periodic-test>
          <float value="2e-5"/> <int value="700"/> <int value="100"/> <system-mission-time/>
        </periodic-test>
      </define-basic-event>
    </define-component>
  </define-fault-tree>
  <define-CCF-group name="Pumps" model="MGL">
    <members> <basic-event name="PumpA"/> <basic-event name="PumpB"/> <basic-event name="PumpC"/> </members>
    <distribution> <exponential> <parameter name="wear"/> <system-mission-time/> </exponential> </distribution>
    <factors>
      <factor level="2"> <float value="0.1"/> </factor>
      <factor level="3"> <beta-deviate> <int value="1"/> <int value="3"/> </beta-deviate> </factor>
    </factors>
  </define-CCF-group>
  <model-data>
    <define-house-event name="Winter"> <constant value="false"/> </define-house-event>
    <define-parameter name="wear" unit="hours-1">
      <lognormal-deviate> <float value="1e-5"/> <float value="3"/> <float value="0.95"/> </lognormal-deviate>
    </define-parameter>
    <define-basic-event name="Valve">
      <Weibull> <float value="9e4"/> <float value="2"/> <float value="500"/> <system-mission-time/> </Weibull>
    </define-basic-event>
    <define-basic-event name="Sensor">
      <ite>
        <lt> <parameter name="wear"/> <float value="1"/> </lt>
        <div> <sqrt> <float value="4"/> </sqrt> <int value="1000"/> </div>
        <exponential> <float value="1e-3"/> <int value="24"/> </exponential>
      </ite>
    </define-basic-event>
  </model-data>
</opsa-mef>
