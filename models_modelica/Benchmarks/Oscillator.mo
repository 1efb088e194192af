within Benchmarks;
model Oscillator "The lightly damped plant 2 / (0.7 s² + 0.2 s + 1) (Currie 2014, section 4.4.4)"
  input Real u(start = 0) "Input";
  output Real y(start = 0, fixed = true) "Output";
  Real rate(start = 0, fixed = true) "Rate of the output";
equation
  der(y) = rate;
  0.7 * der(rate) + 0.2 * rate + y = 2 * u;
end Oscillator;
