within Workshop;
model ParallelCapacitors "Two voltages and one state"
  Electrical.Source source(offset = 5);
  Electrical.Resistor resistor(R = 1e3);
  Electrical.Capacitor large(C = 470e-6, v(start = 1, fixed = true)), small(C = 30e-6);
  Electrical.Ground ground;
equation
  connect(source.p, resistor.p);
  connect(resistor.n, large.p);
  connect(large.p, small.p);
  connect(large.n, ground.p);
  connect(small.n, ground.p);
  connect(source.n, ground.p);
  annotation(experiment(StopTime = 2));
end ParallelCapacitors;
