model Chemostat "A stirred fermenter whose cells grow on one substrate, by Monod's law"
  parameter Real muMax(unit = "1/s", min = 0) = 1e-4 "Fastest growth rate";
  parameter Real Ks(unit = "kg/m3", min = 0) = 1.2 "Substrate concentration at which growth is half as fast";
  parameter Real Y(min = 0) = 0.5 "Cells that grow from a unit of substrate";
  parameter Real Sf(unit = "kg/m3", min = 0) = 20 "Substrate concentration of the feed";
  parameter Real V(unit = "m3", min = 0) = 10 "Volume";
  parameter Real cellPrice = 4 "Price of a kg of cells";
  parameter Real substratePrice = 0.5 "Price of a kg of substrate";

  input Real F(unit = "m3/s", start = 0, nominal = 1e-3, min = 0) "Flow of feed, and of harvest";

  output Real X(unit = "kg/m3", start = 1, fixed = true, nominal = 10, min = 0) "Cell concentration";
  output Real S(unit = "kg/m3", start = 18, fixed = true, nominal = 10, min = 0) "Substrate concentration";
  output Real loss(nominal = 0.02) "Cost of the feed less the value of the harvest, each second";
  Real mu(unit = "1/s", nominal = 1e-4) "Growth rate";
equation
  mu = muMax*S/(Ks + S);
  der(X) = mu*X - F/V*X;
  der(S) = F/V*(Sf - S) - mu*X/Y;
  loss = F*(substratePrice*Sf - cellPrice*X);
  annotation(experiment(StopTime = 172800, Interval = 1800));
end Chemostat;
