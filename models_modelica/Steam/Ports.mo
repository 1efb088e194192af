within Steam;
package Ports "Connectors; a flow is positive into the component"
  import Steam.Units.*;

  connector WaterPort "Water or steam. A store sets p and h; each flow that is connected to it sets its own w and H"
    Pressure p "Pressure in the store";
    Enthalpy h "Enthalpy of what is drawn from the store";
    flow MassFlow w "Mass flow";
    flow Power H "Enthalpy flow";
  end WaterPort;

  connector GasPort "Flue gas, from one outlet to one inlet"
    Temperature T "Temperature";
    flow MassFlow w(nominal = 500) "Mass flow";
  end GasPort;

  connector HeatPort "A surface"
    Temperature T "Temperature";
    flow Power Q "Heat flow";
  end HeatPort;
end Ports;
