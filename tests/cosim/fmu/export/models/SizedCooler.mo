model SizedCooler "The conductance is whatever holds the design temperature"
  parameter Real C(unit = "J/K") = 500, Q0(unit = "W") = 200;
  parameter Real ambient(unit = "K", displayUnit = "degC") = 293.15, design(unit = "K") = 333.15;
  parameter Real G(unit = "W/K", fixed = false, start = 1);
  parameter Real tau(unit = "s") = C/G;
  Real T(unit = "K", displayUnit = "degC", start = design, fixed = true);
  Real Q(unit = "W") = if time < 50 then Q0 else 2*Q0;
initial equation
  der(T) = 0;
equation
  der(T) = Q/C - (T - ambient)/tau;
  annotation(experiment(StopTime = 400));
end SizedCooler;
