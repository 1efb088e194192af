within Benchmarks;
model Distillation "A binary column of 32 stages, fed on the 17th (Hahn and Edgar 2002)"
  parameter Real volatility(unit = "1") = 1.6 "Relative volatility";
  input Real RR(unit = "1", start = 3) "Reflux ratio";
  input Real F(unit = "mol/min", start = 0.4) "Feed flow";
  input Real zF(unit = "1", start = 0.5) "Mole fraction of the light component in the feed";
  output Real top(unit = "1") = x[1] "Mole fraction in the distillate";
  output Real middle(unit = "1") = x[17] "Mole fraction on the feed stage";
  output Real bottom(unit = "1") = x[32] "Mole fraction in the bottom product";
  Real x[32](each unit = "1", each start = 0.5) "Mole fraction in the liquid, from the top";
protected
  Real y[32] "Mole fraction in the vapour";
  Real D = F / 120 "Distillate, in mol/s";
  Real L = RR * D "Liquid above the feed";
  Real V = L + D "Vapour";
  Real S = L + F / 60 "Liquid below the feed";
initial equation
  der(x) = zeros(32);
equation
  for i in 1:32 loop
    y[i] = volatility * x[i] / (1 + (volatility - 1) * x[i]);
  end for;
  0.5 * der(x[1]) = V * (y[2] - x[1]);
  for i in 2:16 loop
    0.25 * der(x[i]) = L * (x[i - 1] - x[i]) - V * (y[i] - y[i + 1]);
  end for;
  0.25 * der(x[17]) = F / 60 * zF + L * x[16] - S * x[17] - V * (y[17] - y[18]);
  for i in 18:31 loop
    0.25 * der(x[i]) = S * (x[i - 1] - x[i]) - V * (y[i] - y[i + 1]);
  end for;
  der(x[32]) = S * x[31] - (F / 60 - D) * x[32] - V * y[32];
end Distillation;
