within Modelica;
package SIunits "The units as version 3 of the standard library spells them"
  extends Modelica.Units.SI;

  type Temp_K = Modelica.Units.SI.Temperature;
  type Temp_C = Real(unit = "degC");

  package Conversions
    extends Modelica.Units.Conversions;

    package NonSIunits = Modelica.Units.NonSI;
  end Conversions;
end SIunits;
