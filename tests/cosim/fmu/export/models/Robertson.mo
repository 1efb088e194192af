model Robertson "Three reactions whose rates lie nine decades apart"
  Real a(start = 1, fixed = true), b(start = 0, fixed = true, nominal = 1e-5), c;
equation
  der(a) = -0.04*a + 1e4*b*c;
  der(b) = 0.04*a - 1e4*b*c - 3e7*b^2;
  a + b + c = 1;
  annotation(experiment(StopTime = 100));
end Robertson;
