within Benchmarks;
model CSTR "Stirred tank with an exothermic reaction, at its unstable steady state (Henson and Seborg 1997)"
  parameter Real q(unit = "l/s") = 100 / 60 "Feed flow";
  parameter Real V(unit = "l") = 100 "Volume";
  parameter Real k0(unit = "1/s") = 7.2e10 / 60 "Rate constant at infinite temperature";
  parameter Real E(unit = "J/mol") = 72752 "Activation energy";
  parameter Real H(unit = "J/mol") = 5e4 "Heat released";
  parameter Real Cp(unit = "J/(g.K)") = 0.239 "Heat capacity";
  parameter Real rho(unit = "g/l") = 1000 "Density";
  parameter Real UA(unit = "W/K") = 5e4 / 60 "Conductance to the jacket";
  constant Real R(unit = "J/(mol.K)") = 8.31451;
  input Real Caf(unit = "mol/l", start = 1) "Concentration of the feed";
  input Real Tf(unit = "K", start = 350, nominal = 300) "Temperature of the feed";
  input Real Tc(unit = "K", start = 300, nominal = 300) "Temperature of the jacket";
  output Real Ca(unit = "mol/l", start = 0.5, fixed = true) "Concentration in the tank";
  output Real Tr(unit = "K", start = 350, fixed = true, nominal = 300) "Temperature in the tank";
  Real r(unit = "mol/(l.s)") "Rate of the reaction";
equation
  r = k0 * exp(-E / (R * Tr)) * Ca;
  der(Ca) = q / V * (Caf - Ca) - r;
  der(Tr) = q / V * (Tf - Tr) + (H * r + UA / V * (Tc - Tr)) / (Cp * rho);
end CSTR;
