package Benchmarks "Small plants from the literature on linear MPC. Time is in seconds throughout"
  model AkessonHelicopter "The laboratory helicopter with the data of Åkesson's MPCtools"
    extends Helicopter(Kf = 0.5, la = 0.66, lh = 0.177, Jt = 0.91, Tg = 0.33);
  end AkessonHelicopter;

  model Pendulum "Inverted pendulum on a cart, Quanser IP02 (Currie 2014, section 4.5.2)"
    parameter Real M(unit = "kg") = 0.455 "Mass of the cart";
    parameter Real m(unit = "kg") = 0.21 "Mass of the pendulum";
    parameter Real l(unit = "m") = 0.305 "From the pivot to the pendulum's centre of mass";
    constant Real g(unit = "m/s2") = 9.81;
    input Real force(unit = "N", start = 0) "Force on the cart";
    output Real position(unit = "m", start = 0, fixed = true) "Position of the cart";
    output Real angle(unit = "rad", displayUnit = "deg", start = 0, fixed = true) "Angle from upright";
    Real speed(unit = "m/s", start = 0, fixed = true) "Speed of the cart";
    Real spin(unit = "rad/s", start = 0, fixed = true) "Rate of the angle";
  equation
    der(position) = speed;
    der(angle) = spin;
    (M + m) * der(speed) + m * l * (der(spin) * cos(angle) - spin ^ 2 * sin(angle)) = force;
    l * der(spin) + der(speed) * cos(angle) = g * sin(angle);
  end Pendulum;

  model CSTR "Stirred tank with an exothermic reaction, at its unstable steady state (Henson and Seborg 1997)"
    parameter Real q(unit = "l/s") = 100 / 60 "Feed flow";
    parameter Real V(unit = "l") = 100 "Volume";
    parameter Real k0(unit = "1/s") = 7.2e10 / 60 "Rate constant at infinite temperature";
    parameter Real E(unit = "J/mol") = 72752 "Activation energy";
    parameter Real H(unit = "J/mol") = 5e4 "Heat released";
    parameter Real Cp(unit = "J/(g.K)") = 0.239 "Heat capacity";
    parameter Real rho(unit = "g/l") = 1000 "Density";
    parameter Real UA(unit = "W/K") = 5e4 / 60 "Conductance to the jacket";
    constant Real R(unit = "J/(mol.K)") = 8.31451;
    input Real Caf(unit = "mol/l", start = 1) "Concentration of the feed";
    input Real Tf(unit = "K", start = 350, nominal = 300) "Temperature of the feed";
    input Real Tc(unit = "K", start = 300, nominal = 300) "Temperature of the jacket";
    output Real Ca(unit = "mol/l", start = 0.5, fixed = true) "Concentration in the tank";
    output Real Tr(unit = "K", start = 350, fixed = true, nominal = 300) "Temperature in the tank";
    Real r(unit = "mol/(l.s)") "Rate of the reaction";
  equation
    r = k0 * exp(-E / (R * Tr)) * Ca;
    der(Ca) = q / V * (Caf - Ca) - r;
    der(Tr) = q / V * (Tf - Tr) + (H * r + UA / V * (Tc - Tr)) / (Cp * rho);
  end CSTR;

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

  model Antenna "An antenna turned by a motor. Euler steps of 0.1 s give the discrete model of Kothare et al. 1996"
    parameter Real friction(unit = "1/s") = 1 "Viscous friction over inertia";
    parameter Real drive(unit = "rad/(V.s2)") = 0.787 "Acceleration per volt";
    input Real voltage(unit = "V", start = 0) "Voltage on the motor";
    output Real angle(unit = "rad", displayUnit = "deg", start = 0, fixed = true) "Direction of the antenna";
    Real rate(unit = "rad/s", start = 0, fixed = true) "Rate of the angle";
  equation
    der(angle) = rate;
    der(rate) = drive * voltage - friction * rate;
  end Antenna;

  model Oscillator "The lightly damped plant 2 / (0.7 s² + 0.2 s + 1) (Currie 2014, section 4.4.4)"
    input Real u(start = 0) "Input";
    output Real y(start = 0, fixed = true) "Output";
    Real rate(start = 0, fixed = true) "Rate of the output";
  equation
    der(y) = rate;
    0.7 * der(rate) + 0.2 * rate + y = 2 * u;
  end Oscillator;

  model Servo "A DC motor that turns a load through a gearbox and an elastic shaft (data of the jMPC Toolbox)"
    parameter Real stiffness(unit = "N.m/rad") = 1280.2 "Stiffness of the shaft";
    parameter Real kT(unit = "N.m/A") = 10 "Motor constant";
    parameter Real R(unit = "Ohm") = 20 "Resistance of the armature";
    parameter Real n(unit = "1") = 20 "Gear ratio";
    parameter Real JM(unit = "kg.m2") = 0.5 "Inertia of the motor";
    parameter Real JL(unit = "kg.m2") = 25 "Inertia of the load";
    parameter Real frictionM(unit = "N.m.s/rad") = 0.1 "Viscous friction of the motor";
    parameter Real frictionL(unit = "N.m.s/rad") = 25 "Viscous friction of the load";
    input Real V(unit = "V", start = 0, nominal = 100) "Voltage on the motor";
    output Real angle(unit = "rad", start = 0, fixed = true) "Angle of the load";
    output Real torque(unit = "N.m", nominal = 100) "Torque in the shaft";
    Real speed(unit = "rad/s", start = 0, fixed = true) "Speed of the load";
    Real motor_angle(unit = "rad", start = 0, fixed = true, nominal = 20) "Angle of the motor";
    Real motor_speed(unit = "rad/s", start = 0, fixed = true, nominal = 20) "Speed of the motor";
  equation
    der(angle) = speed;
    der(motor_angle) = motor_speed;
    torque = stiffness * (angle - motor_angle / n);
    JL * der(speed) = -torque - frictionL * speed;
    JM * der(motor_speed) = kT * (V - kT * motor_speed) / R - frictionM * motor_speed + torque / n;
  end Servo;

  model Masses "Six unit masses between two walls, joined by unit springs with no damping (Wang and Boyd 2010)"
    input Real u[3](each unit = "N", each start = 0) "Tension between the masses 1 and 2, 3 and 5, and 4 and 6";
    output Real q[6](each unit = "m", start = {2, 0, -1, 1, 0, -2}, each fixed = true) "Displacements";
    Real v[6](each unit = "m/s", each start = 0, each fixed = true) "Speeds";
  protected
    Real chain[8] = {0, q[1], q[2], q[3], q[4], q[5], q[6], 0} "Displacements, with the walls";
    Real F[6] = {u[1], -u[1], u[2], u[3], -u[2], -u[3]} "Forces of the actuators";
  equation
    der(q) = v;
    for i in 1:6 loop
      der(v[i]) = chain[i] - 2 * chain[i + 1] + chain[i + 2] + F[i];
    end for;
  end Masses;

  model QuadrupleTank "Two pumps that each feed a lower tank and the opposite upper one (data of the jMPC Toolbox)"
    parameter Real S(unit = "cm2") = 15.5179 "Cross-section of a tank";
    parameter Real a(unit = "cm2") = 0.1781 "Cross-section of an outlet";
    parameter Real k1(unit = "cm3/(V.s)") = 4.35 "Flow of pump 1 per volt";
    parameter Real k2(unit = "cm3/(V.s)") = 4.39 "Flow of pump 2 per volt";
    parameter Real gamma(unit = "1") = 0.36 "Share of each pump's flow that goes to the lower tank";
    constant Real g(unit = "cm/s2") = 981;
    input Real u1(unit = "V", start = 7) "Voltage on pump 1";
    input Real u2(unit = "V", start = 7) "Voltage on pump 2";
    output Real h[4](each unit = "cm", start = {15.0746, 14.9975, 6.2152, 6.1025}, each fixed = true) "Levels";
    Real outflow[4](each unit = "cm3/s") "Flow from each tank";
  equation
    for i in 1:4 loop
      outflow[i] = a * sqrt(2 * g * max(h[i], 1e-9));
    end for;
    S * der(h[1]) = outflow[3] - outflow[1] + gamma * k1 * u1;
    S * der(h[2]) = outflow[4] - outflow[2] + gamma * k2 * u2;
    S * der(h[3]) = -outflow[3] + (1 - gamma) * k2 * u2;
    S * der(h[4]) = -outflow[4] + (1 - gamma) * k1 * u1;
  end QuadrupleTank;

  model Distillation "A binary column of 32 stages, fed on the 17th (Hahn and Edgar 2002)"
    parameter Real volatility(unit = "1") = 1.6 "Relative volatility";
    input Real RR(unit = "1", start = 3) "Reflux ratio";
    input Real F(unit = "mol/min", start = 0.4) "Feed flow";
    input Real zF(unit = "1", start = 0.5) "Mole fraction of the light component in the feed";
    output Real top(unit = "1") = x[1] "Mole fraction in the distillate";
    output Real middle(unit = "1") = x[17] "Mole fraction on the feed stage";
    output Real bottom(unit = "1") = x[32] "Mole fraction in the bottom product";
    Real x[32](each unit = "1", each start = 0.5) "Mole fraction in the liquid, from the top";
  protected
    Real y[32] "Mole fraction in the vapour";
    Real D = F / 120 "Distillate, in mol/s";
    Real L = RR * D "Liquid above the feed";
    Real V = L + D "Vapour";
    Real S = L + F / 60 "Liquid below the feed";
  initial equation
    der(x) = zeros(32);
  equation
    for i in 1:32 loop
      y[i] = volatility * x[i] / (1 + (volatility - 1) * x[i]);
    end for;
    0.5 * der(x[1]) = V * (y[2] - x[1]);
    for i in 2:16 loop
      0.25 * der(x[i]) = L * (x[i - 1] - x[i]) - V * (y[i] - y[i + 1]);
    end for;
    0.25 * der(x[17]) = F / 60 * zF + L * x[16] - S * x[17] - V * (y[17] - y[18]);
    for i in 18:31 loop
      0.25 * der(x[i]) = S * (x[i - 1] - x[i]) - V * (y[i] - y[i + 1]);
    end for;
    der(x[32]) = S * x[31] - (F / 60 - D) * x[32] - V * y[32];
  end Distillation;

  partial model WoodBerryPaths "Wood and Berry's methanol column: a first-order lag from each input to each output"
    input Real reflux(start = 0) "Change of the reflux flow";
    input Real steam(start = 0) "Change of the steam flow";
    output Real top = x11 + x12 "Change of the top composition";
    output Real bottom = x21 + x22 "Change of the bottom composition";
    Real x11(start = 0, fixed = true) "Effect of reflux on top";
    Real x12(start = 0, fixed = true) "Effect of steam on top";
    Real x21(start = 0, fixed = true) "Effect of reflux on bottom";
    Real x22(start = 0, fixed = true) "Effect of steam on bottom";
  protected
    Real u[4] "What reaches each lag";
  equation
    60 * 16.7 * der(x11) + x11 = 12.8 * u[1];
    60 * 21 * der(x12) + x12 = -18.9 * u[2];
    60 * 10.9 * der(x21) + x21 = 6.6 * u[3];
    60 * 14.4 * der(x22) + x22 = -19.4 * u[4];
  end WoodBerryPaths;

  model WoodBerryLags "The column without its dead times, for a controller that is given them separately"
    extends WoodBerryPaths;
  equation
    u = {reflux, steam, reflux, steam};
  end WoodBerryLags;

  model WoodBerry "The column with dead times of 1, 3, 7 and 3 minutes. They are exact for inputs held for a minute"
    extends WoodBerryPaths;
  protected
    discrete Real taken[2](each start = 0, each fixed = true) "The inputs in the middle of the minute";
    discrete Real refluxes[7](each start = 0, each fixed = true) "The reflux 1 to 7 minutes ago";
    discrete Real steams[3](each start = 0, each fixed = true) "The steam 1 to 3 minutes ago";
  equation
    when sample(30, 60) then
      taken = {reflux, steam};
    end when;
    when sample(60, 60) then
      refluxes = cat(1, {pre(taken[1])}, pre(refluxes[1:6]));
      steams = cat(1, {pre(taken[2])}, pre(steams[1:2]));
    end when;
    u = {refluxes[1], steams[3], refluxes[7], steams[3]};
  end WoodBerry;
end Benchmarks;
