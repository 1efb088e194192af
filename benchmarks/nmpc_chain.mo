model Chain "Masses on springs, hung between a wall and a hand (Wirsching, Bock and Diehl 2006)"
  parameter Integer n = 2 "Number of free masses";
  parameter Real m(unit = "kg") = 0.033 "Each mass";
  parameter Real D(unit = "N/m") = 1 "Stiffness of each spring";
  parameter Real L(unit = "m") = 0.033 "Length of a spring at rest";
  constant Real g[3] = {0, 0, -9.81};
  input Real u[3](each unit = "m/s") "Velocity of the hand";
  Real p[n + 1, 3](each unit = "m", each fixed = true) "Positions of the masses, and last of the hand";
  Real v[n, 3](each unit = "m/s", each fixed = true) "Velocities of the masses";
protected
  Real d[n + 1, 3] "Each spring, from its end nearer the wall";
  Real tension[n + 1] "Its force for each metre of its length";
equation
  for i in 1:n + 1 loop
    tension[i] = D*(1 - L/sqrt(d[i, 1]^2 + d[i, 2]^2 + d[i, 3]^2));
  end for;
  for j in 1:3 loop
    d[1, j] = p[1, j];
    der(p[n + 1, j]) = u[j];
    for i in 1:n loop
      d[i + 1, j] = p[i + 1, j] - p[i, j];
      der(p[i, j]) = v[i, j];
      der(v[i, j]) = (tension[i + 1]*d[i + 1, j] - tension[i]*d[i, j])/m + g[j];
    end for;
  end for;
end Chain;
