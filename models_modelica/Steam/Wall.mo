within Steam;
model Wall "Metal in n cells, with no conduction between them; it starts in a steady state"
  /* T is the temperature at the end of a cell, where a well-mixed fluid inside meets it. The outside sees the cell's
     mean, half of `rise` lower. That makes a heat exchanger's steady state second-order accurate, without the inverse
     response that a mean temperature on the inside would give a coarse mesh. */
  parameter Integer n(min = 1) "Number of cells";
  parameter Units.Mass M(min = 0) "Mass";
  parameter Units.SpecificHeat c(min = 0) = 550 "Specific heat";
  parameter Units.Temperature T_nominal = 600 "Temperature from which the steady state is sought";
  input Units.TemperatureDifference rise[n] = zeros(n) "Rise in temperature along each cell";

  Ports.HeatPort outside[n];
  Ports.HeatPort inside[n];

  Units.Temperature T[n](each start = T_nominal, each min = 0) "Temperature at the end of each cell";
  Units.Energy U = M/n*c*sum(T) "Internal energy held";
initial equation
  der(T) = zeros(n);
equation
  for i in 1:n loop
    M/n*c*der(T[i]) = outside[i].Q + inside[i].Q;
    outside[i].T = T[i] - rise[i]/2;
    inside[i].T = T[i];
  end for;
end Wall;
