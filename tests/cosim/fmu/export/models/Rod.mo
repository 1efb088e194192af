model Rod "Conduction along a rod whose ends are held at zero"
  parameter Integer n = 12 "Cells";
  parameter Real alpha = 0.1 "Diffusivity";
  final parameter Real dx = 1/(n + 1);
  Real T[n](each start = 1, each fixed = true);
  Real q[n + 1] "Flux to the right";
  output Real mean = sum(T)/n;
equation
  q[1] = -alpha*T[1]/dx;
  for i in 2:n loop
    q[i] = alpha*(T[i - 1] - T[i])/dx;
  end for;
  q[n + 1] = alpha*T[n]/dx;
  der(T) = (q[1:n] - q[2:n + 1])/dx;
  annotation(experiment(StopTime = 5));
end Rod;
