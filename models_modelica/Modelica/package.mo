package Modelica "The names of the Modelica Standard Library that most models use. One on MODELICAPATH takes its place."
  annotation(version = "4.0.0");
end Modelica;
