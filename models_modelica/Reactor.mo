model Reactor "Cooled stirred tank with an exothermic first-order reaction (Hicks and Ray)"
  parameter Real F0(unit = "m3/s", min = 0) = 1/600 "Feed flow";
  parameter Real c0(unit = "mol/m3", min = 0) = 1000 "Concentration of the feed";
  parameter Real V(unit = "m3", min = 0) = 100 "Volume";
  parameter Real r(unit = "m", min = 0) = 0.219 "Radius";
  parameter Real k0(unit = "1/s", min = 0) = 1.2e9 "Frequency factor";
  parameter Real E(unit = "K", min = 0) = 8750 "Activation energy over the gas constant";
  parameter Real dH(unit = "J/mol") = -5e4 "Enthalpy of reaction";
  parameter Real rho(unit = "kg/m3", min = 0) = 1000 "Density";
  parameter Real Cp(unit = "J/(kg.K)", min = 0) = 239 "Specific heat capacity";
  parameter Real U(unit = "W/(m2.K)", min = 0) = 915.6 "Heat transfer coefficient of the jacket";

  input Real Tc(unit = "K", start = 250, nominal = 300, min = 0) "Coolant temperature";
  input Real T0(unit = "K", start = 350, nominal = 300, min = 0) "Feed temperature";

  output Real c(unit = "mol/m3", start = 956.271352, fixed = true, nominal = 1000, min = 0) "Concentration";
  output Real T(unit = "K", start = 250.051971, fixed = true, nominal = 300, min = 0) "Temperature";
  Real k(unit = "1/s", nominal = 0.01) "Rate constant";
equation
  k = k0*exp(-E/T);
  der(c) = F0*(c0 - c)/V - k*c;
  der(T) = F0*(T0 - T)/V - dH*k*c/(rho*Cp) + 2*U*(Tc - T)/(r*rho*Cp);
  annotation(experiment(StopTime = 150, Interval = 3));
end Reactor;
