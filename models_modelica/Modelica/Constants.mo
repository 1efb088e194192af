within Modelica;
package Constants "Constants of mathematics, of the machine and of nature (SI 2019, CODATA 2018)"
  constant Real e = 2.718281828459045;
  constant Real pi = 3.141592653589793;
  constant Real D2R = pi/180 "Radians in a degree";
  constant Real R2D = 180/pi "Degrees in a radian";
  constant Real gamma = 0.5772156649015329 "Euler's constant";

  constant Real eps = 1e-15 "About the smallest number that changes 1 when added to it";
  constant Real small = 1e-60 "Stands for a positive number next to 0";
  constant Real inf = 1e60 "Stands for infinity";
  constant Integer Integer_inf = 2147483647 "The largest Integer";

  constant Real c(unit = "m/s") = 299792458 "Speed of light";
  constant Real g_n(unit = "m/s2") = 9.80665 "Standard gravity";
  constant Real G(unit = "m3/(kg.s2)") = 6.6743e-11 "Gravitational constant";
  constant Real q(unit = "C") = 1.602176634e-19 "Elementary charge";
  constant Real h(unit = "J.s") = 6.62607015e-34 "Planck constant";
  constant Real k(unit = "J/K") = 1.380649e-23 "Boltzmann constant";
  constant Real N_A(unit = "1/mol") = 6.02214076e23 "Avogadro constant";
  constant Real F(unit = "C/mol") = q*N_A "Faraday constant";
  constant Real R(unit = "J/(mol.K)") = k*N_A "Molar gas constant";
  constant Real sigma(unit = "W/(m2.K4)") = 5.670374419184429e-8 "Stefan-Boltzmann constant";
  constant Real mu_0(unit = "N/A2") = 1.25663706212e-6 "Permeability of vacuum";
  constant Real mue_0(unit = "N/A2") = mu_0 "Permeability of vacuum, as version 3 spells it";
  constant Real epsilon_0(unit = "F/m") = 1/(mu_0*c*c) "Permittivity of vacuum";
  constant Real T_zero(unit = "degC") = -273.15 "Absolute zero";
end Constants;
