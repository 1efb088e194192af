within Steam;
package Boundaries "Where water, steam, gas and heat enter and leave a plant. Give their inputs as modifiers"
  import Steam.Units.*;

  model FlowSource "A given flow into a store"
    input MassFlow w "Mass flow delivered";
    input Enthalpy h "Its enthalpy";
    Ports.WaterPort outlet;
  equation
    outlet.w = -w;
    outlet.H = -w*h;
  end FlowSource;

  model Consumer "A given flow out of a store"
    input MassFlow w "Mass flow drawn";
    Ports.WaterPort inlet;
  equation
    inlet.w = w;
    inlet.H = w*inlet.h;
  end Consumer;

  model PressureBoundary "A store so large that nothing changes it"
    input Pressure p "Pressure";
    input Enthalpy h "Enthalpy of what is drawn from it";
    Ports.WaterPort port;
  equation
    port.p = p;
    port.h = h;
  end PressureBoundary;

  model GasSource "A given flow of flue gas"
    input MassFlow w(nominal = 500) "Mass flow delivered";
    input Temperature T "Its temperature";
    Ports.GasPort outlet;
  equation
    outlet.w = -w;
    outlet.T = T;
  end GasSource;

  model Stack "The end of a gas path"
    Ports.GasPort inlet;
  end Stack;

  model HeatSink "A surface at a given temperature, such as a circuit that is not modelled"
    input Temperature T "Temperature";
    Ports.HeatPort surface;
  equation
    surface.T = T;
  end HeatSink;
end Boundaries;
