model SteadyTanks "Two tanks begin at rest, and then the feed falls"
  parameter Real k1 = 0.5, k2 = 0.25;
  Real h1(start = 1), h2(start = 0.5);
  Real feed = if time < 2 then 1 else 0.8;
initial equation
  der(h1) = 0;
  der(h2) = 0;
equation
  der(h1) = feed - k1*sqrt(h1 - h2);
  der(h2) = k1*sqrt(h1 - h2) - k2*sqrt(h2);
  annotation(experiment(StopTime = 20));
end SteadyTanks;
