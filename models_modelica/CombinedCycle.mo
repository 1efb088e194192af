model CombinedCycle "Start-up of a combined-cycle plant with one pressure level (Casella, Donida and Akesson 2011)"
  type Temperature = Real(unit = "K", nominal = 500);
  type Pressure = Real(unit = "Pa", displayUnit = "MPa", nominal = 1e7);
  type Stress = Real(unit = "Pa", displayUnit = "MPa", nominal = 1e8);
  type MassFlow = Real(unit = "kg/s", nominal = 100);
  type Enthalpy = Real(unit = "J/kg", nominal = 1e6);
  type HeatFlow = Real(unit = "W", nominal = 1e8);

  connector RealInput = input Real;
  connector RealOutput = output Real;

  connector Gas "Flue gas, from one outlet to one inlet"
    Temperature T "Temperature";
    flow MassFlow w "Mass flow into the component";
  end Gas;

  connector Water "Water or steam, from one outlet to one inlet"
    Pressure p "Pressure";
    Enthalpy h "Specific enthalpy";
    flow MassFlow w "Mass flow into the component";
  end Water;

  connector Wall "The tube wall between gas and water"
    Temperature T "Mean temperature of the water";
    flow HeatFlow Q "Heat flow into the component";
  end Wall;

  function cubic "A fit of a water property, with its coefficients in rising powers"
    input Real a[4];
    input Real x;
    output Real y;
  algorithm
    y := a[1] + x*(a[2] + x*(a[3] + x*a[4]));
  end cubic;

  partial model SinglePhase "Water or steam with a constant heat capacity, measured from saturation"
    parameter Real cp(unit = "J/(kg.K)") = 4000 "Specific heat capacity at constant pressure";
    parameter Real saturated[4] = {860172, 598763, -95283.5, 0} "Enthalpy at saturation, in p/9 MPa";
    Water outlet;
    Temperature Tq "Saturation temperature";
    Enthalpy hq "Enthalpy at saturation";
  equation
    Tq = cubic({476.887, 127.337, -27.7273, 0}, outlet.p/9e6);
    hq = cubic(saturated, outlet.p/9e6);
  end SinglePhase;

  model GasTurbine "Below half load the exhaust grows hotter, and above it the flow grows"
    RealInput load "Fraction of full load";
    Gas exhaust;
    Real upper = 0.5 + atan(100*(load - 0.5))/3.141592653589793 "0 below half load and 1 above it";
  equation
    -exhaust.w = 454 + 252*(load - 0.5)*upper;
    exhaust.T = (548 + 590*load)*(1 - upper) + 843*upper;
  end GasTurbine;

  model GasPass "The gas side of a heat exchanger, as one mixed volume"
    parameter Real G(unit = "W/K") "Thermal conductance to the water";
    parameter Real V(unit = "m3") = 4000 "Volume";
    parameter Real cp(unit = "J/(kg.K)") = 1000 "Specific heat capacity";
    parameter Real R(unit = "J/(kg.K)") = 8.314472/0.029 "Gas constant";
    parameter Pressure ambient = 101325 "Pressure at the stack";
    parameter Real resistance(unit = "Pa.s/kg") = 1 "Pressure drop to the stack for each kg/s";
    Gas inlet, outlet;
    Wall wall;
    Temperature T(fixed = true) "Temperature of the gas that leaves";
    Real M(unit = "kg", nominal = 2000) = V*(ambient + resistance*inlet.w)/(R*T) "Mass of gas";
  equation
    inlet.w + outlet.w = 0;
    outlet.T = T;
    -wall.Q = G*((inlet.T + T)/2 - wall.T);
    (cp - R)*M*der(T) = cp*inlet.w*(inlet.T - T) + wall.Q;
  end GasPass;

  model Stack "Takes the gas that reaches it"
    Gas inlet;
  end Stack;

  model FeedPump "Delivers the flow that it is asked for"
    extends SinglePhase;
    parameter Temperature T = 390.15 "Temperature of the feed water";
    RealInput w "Mass flow";
  equation
    -outlet.w = w;
    outlet.h = hq + cp*(T - Tq);
  end FeedPump;

  model Tubes "The water side of an economiser or a superheater, as one mixed volume"
    extends SinglePhase;
    parameter Real cv(unit = "J/(kg.K)") "Specific heat capacity at constant volume";
    parameter Real V(unit = "m3") "Volume";
    parameter Real rho0(unit = "kg/m3") "Density at p0 and saturation";
    parameter Pressure p0 "Reference pressure";
    parameter Real kappa(unit = "1/Pa") = 4.5154e-10 "Compressibility";
    parameter Real beta(unit = "1/K") = 2.5713e-4 "Thermal expansion";
    parameter Real C(unit = "J/K") "Heat capacity of the metal";
    Water inlet;
    Wall wall;
    Temperature T(fixed = true) "Temperature at the outlet";
    Temperature Tin = Tq + (inlet.h - hq)/cp "Temperature at the inlet";
    Real M(unit = "kg", nominal = 1000) = V*rho0*(1 + kappa*(outlet.p - p0) - beta*(T - Tq)) "Mass of water";
  equation
    inlet.w + outlet.w = 0;
    inlet.p = outlet.p;
    outlet.h = hq + cp*(T - Tq);
    wall.T = (Tin + T)/2;
    (cv*M + C)*der(T) = cp*inlet.w*(Tin - T) + wall.Q;
  end Tubes;

  model Drum "Evaporator and drum, with water and steam at saturation"
    parameter Real V(unit = "m3") = 15 "Volume";
    parameter Real C(unit = "J/K") "Heat capacity of the metal";
    Water feed, steam;
    Wall wall;
    Pressure p(fixed = true, min = 0) "Pressure";
    RealOutput alpha(start = 0.5, fixed = true, min = 0, max = 1) "Fraction of the volume that is steam";
  protected
    Real x = p/6e6;
    Real rhol "Density of the water";
    Real rhov "Density of the steam";
    Enthalpy hl "Enthalpy of the water";
    Enthalpy hv "Enthalpy of the steam";
    Real DT "Slope of the temperature with pressure";
    Real Drhol "Slope of rhol";
    Real Drhov "Slope of rhov";
    Real Del "Slope of the water's energy in a unit of volume";
    Real Dev "Slope of the steam's energy in a unit of volume";
  equation
    rhol = cubic({913.719, -219.824, 83.716, -19.8527}, x);
    rhov = cubic({0.377505, 28.7046, 0.432043, 1.30191}, x);
    hl = cubic({672632, 837267, -382184, 87156.9}, x);
    hv = cubic({2.77663e6, 108335, -125274, 25274.6}, x);
    DT = cubic({3.10178e-5, -3.04029e-5, 1.0155e-5, 0}, x);
    Drhol = cubic({-3.66374e-5, 2.79053e-5, -9.92635e-6, 0}, x);
    Drhov = cubic({4.7841e-6, 1.44014e-7, 6.50955e-7, 0}, x);
    Del = cubic({87.9954, -103.251, 33.706, 0}, x);
    Dev = cubic({12.5438, 0.462225, 1.19451, 0}, x);
    feed.p = p;
    steam.p = p;
    steam.h = hv;
    wall.T = cubic({433.8, 186.107, -91.2087, 20.31}, x);
    V*((rhov - rhol)*der(alpha) + ((1 - alpha)*Drhol + alpha*Drhov)*der(p)) = feed.w + steam.w;
    // Physics would weight Dev by alpha. The published model and its optimal cost have 1 - alpha.
    V*((rhov*hv - rhol*hl)*der(alpha) + (1 - alpha)*(Del + Dev)*der(p)) + C*DT*der(p)
      = feed.w*feed.h + steam.w*hv + wall.Q;
  end Drum;

  model LevelLoop "PI control of the drum's level by the feed flow"
    parameter Real setpoint = 0.5 "Fraction of the drum that should be steam";
    parameter Real gain(unit = "kg/s") = -1000 "Proportional gain";
    parameter Real Ti(unit = "s") = 0.01 "Integral time";
    RealInput alpha "Fraction of the drum that is steam";
    RealOutput w "Feed flow";
    Real xi(fixed = true, nominal = 0.1) "Integral of the error";
  equation
    Ti*der(xi) = setpoint - alpha;
    w = gain*(xi + setpoint - alpha);
  end LevelLoop;

  model SteamTurbine "A choked turbine"
    parameter Real K(unit = "kg/(s.Pa)") = 7.5e-6 "Flow for each Pa at the inlet";
    Water inlet;
  equation
    inlet.w = K*inlet.p;
  end SteamTurbine;

  model Rotor "Thermal stress at the surface of a hollow shaft, from three radial nodes"
    parameter Real r1(unit = "m") = 0.04 "Radius of the bore";
    parameter Real r3(unit = "m") = 0.327 "Outer radius";
    parameter Real lambda(unit = "W/(m.K)") = 43 "Thermal conductivity";
    parameter Real rho(unit = "kg/m3") = 7750 "Density";
    parameter Real cp(unit = "J/(kg.K)") = 577 "Specific heat capacity";
    parameter Real gamma(unit = "W/(m2.K)") = 2000 "Heat transfer coefficient of the surface";
    parameter Real beta(unit = "1/K") = 1.2e-5 "Thermal expansion";
    parameter Real E(unit = "Pa") = 1.96e11 "Young's modulus";
    parameter Real nu = 0.3 "Poisson's ratio";
    parameter Real concentration = 2 "Stress concentration factor";
    final parameter Real r2(unit = "m") = (r1 + r3)/2 "Middle radius";
    final parameter Real dr(unit = "m") = r2 - r1 "Distance between nodes";
    input Temperature steam "Temperature of the steam";
    Temperature T2(fixed = true) "Temperature at the middle radius";
    Temperature T3 "Temperature of the surface";
    Temperature Tm = dr*(T2*(r1 + 2*r2) + T3*r3)/(r3^2 - r1^2) "Mean temperature";
    Stress sigma = concentration*beta*E/(1 - nu)*(T3 - Tm) "Stress at the surface";
  equation
    gamma*(steam - T3) = lambda*(T3 - T2)/dr;
    rho*cp*der(T2) = lambda*(r2 + r3)/(2*r2*dr^2)*(T3 - T2);
  end Rotor;

  parameter Real C(unit = "J/K") = 14000/4186 "Scale of the metal's heat capacities, as published";

  input Real load(start = 0.15, min = 0, max = 1) "Gas turbine load, as a fraction of full load";
  output Pressure p = drum.p "Drum pressure";
  output Stress sigma = rotor.sigma "Thermal stress at the rotor's surface";

  // The start is the steady state at a load of 0.15.
  GasTurbine gasTurbine;
  GasPass superheaterGas(G = 5e5, T(start = 614.001));
  GasPass evaporatorGas(G = 9.2e5, T(start = 514.173));
  GasPass economiserGas(G = 3e5, T(start = 484.54));
  Stack stack;
  FeedPump pump;
  Tubes economiser(cv = 4000, V = 30, rho0 = 997.05, p0 = 101325, C = C/50, T(start = 519.032));
  Drum drum(C = C/5, p(start = 3.47342e6));
  Tubes superheater(
    cp = 2500, cv = 1800, V = 5, rho0 = 23, p0 = 8e6, C = C/5, saturated = {2.82401e6, -13108.2, -68021.4, 0},
    T(start = 688.909));
  LevelLoop level(xi(start = -0.0260506));
  SteamTurbine steamTurbine;
  Rotor rotor(steam = superheater.T, T2(start = 688.909));
equation
  gasTurbine.load = load;
  connect(gasTurbine.exhaust, superheaterGas.inlet);
  connect(superheaterGas.outlet, evaporatorGas.inlet);
  connect(evaporatorGas.outlet, economiserGas.inlet);
  connect(economiserGas.outlet, stack.inlet);
  connect(pump.outlet, economiser.inlet);
  connect(economiser.outlet, drum.feed);
  connect(drum.steam, superheater.inlet);
  connect(superheater.outlet, steamTurbine.inlet);
  connect(superheaterGas.wall, superheater.wall);
  connect(evaporatorGas.wall, drum.wall);
  connect(economiserGas.wall, economiser.wall);
  connect(drum.alpha, level.alpha);
  connect(level.w, pump.w);
  annotation(experiment(StopTime = 4000, Interval = 10));
end CombinedCycle;
