within Benchmarks;
model Cessna "Pitch and altitude of a Cessna Citation 500, about level flight at 128.2 m/s (Maciejowski 2002)"
  input Real elevator(unit = "rad", start = 0) "Angle of the elevator";
  output Real pitch(unit = "rad", displayUnit = "deg", start = 0, fixed = true) "Pitch angle";
  output Real altitude(unit = "m", start = 0, fixed = true, nominal = 100) "Change of altitude";
  output Real climb(unit = "m/s", nominal = 10) "Rate of climb";
  Real attack(unit = "rad", displayUnit = "deg", start = 0, fixed = true) "Angle of attack";
  Real pitch_rate(unit = "rad/s", start = 0, fixed = true) "Rate of pitch";
equation
  der(attack) = -1.2822 * attack + 0.98 * pitch_rate - 0.3 * elevator;
  der(pitch) = pitch_rate;
  der(pitch_rate) = -5.4293 * attack - 1.8366 * pitch_rate - 17 * elevator;
  climb = 128.2 * (pitch - attack);
  der(altitude) = climb;
end Cessna;
