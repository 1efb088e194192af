model Latch "Of its three steady states, the homotopy leads to the upper one, though the guess is near the lower"
  Real x(start = -1);
initial equation
  0 = homotopy(actual = 2*tanh(x) - x, simplified = 3 - x);
equation
  der(x) = 2*tanh(x) - x + 0.5*time;
  annotation(experiment(StopTime = 2));
end Latch;
