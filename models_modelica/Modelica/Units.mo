within Modelica;
package Units "Types with units, and conversions between units"
  package SI "Quantities in SI units"
    // Space and time
    type Angle = Real(unit = "rad", displayUnit = "deg");
    type SolidAngle = Real(unit = "sr");
    type Length = Real(unit = "m");
    type PathLength = Real(unit = "m");
    type Position = Real(unit = "m");
    type Distance = Real(unit = "m", min = 0);
    type Breadth = Real(unit = "m", min = 0);
    type Height = Real(unit = "m", min = 0);
    type Thickness = Real(unit = "m", min = 0);
    type Radius = Real(unit = "m", min = 0);
    type Diameter = Real(unit = "m", min = 0);
    type Wavelength = Real(unit = "m");
    type Area = Real(unit = "m2");
    type CrossSection = Real(unit = "m2");
    type Volume = Real(unit = "m3");
    type SectionModulus = Real(unit = "m3");
    type Time = Real(unit = "s");
    type Duration = Real(unit = "s");
    type Period = Real(unit = "s");
    type Velocity = Real(unit = "m/s");
    type VelocityOfSound = Real(unit = "m/s");
    type Acceleration = Real(unit = "m/s2");
    type Jerk = Real(unit = "m/s3");
    type AngularVelocity = Real(unit = "rad/s");
    type AngularFrequency = Real(unit = "rad/s");
    type AngularAcceleration = Real(unit = "rad/s2");
    type AngularJerk = Real(unit = "rad/s3");
    type Frequency = Real(unit = "Hz");
    type DampingCoefficient = Real(unit = "s-1");
    type Damping = Real(unit = "s-1");
    type WaveNumber = Real(unit = "m-1");
    type DimensionlessRatio = Real(unit = "1");
    type PerUnit = Real(unit = "1");
    type Efficiency = Real(unit = "1", min = 0);

    // Mechanics
    type Mass = Real(unit = "kg", min = 0);
    type Density = Real(unit = "kg/m3", min = 0, displayUnit = "g/cm3");
    type MassConcentration = Real(unit = "kg/m3");
    type SpecificVolume = Real(unit = "m3/kg", min = 0);
    type LinearDensity = Real(unit = "kg/m", min = 0);
    type SurfaceDensity = Real(unit = "kg/m2", min = 0);
    type Momentum = Real(unit = "kg.m/s");
    type Impulse = Real(unit = "N.s");
    type AngularMomentum = Real(unit = "kg.m2/s");
    type AngularImpulse = Real(unit = "N.m.s");
    type MomentOfInertia = Real(unit = "kg.m2");
    type Inertia = Real(unit = "kg.m2");
    type Force = Real(unit = "N");
    type Weight = Real(unit = "N");
    type Torque = Real(unit = "N.m");
    type MomentOfForce = Real(unit = "N.m");
    type TranslationalSpringConstant = Real(unit = "N/m");
    type SurfaceTension = Real(unit = "N/m");
    type TranslationalDampingConstant = Real(unit = "N.s/m");
    type RotationalSpringConstant = Real(unit = "N.m/rad");
    type RotationalDampingConstant = Real(unit = "N.m.s/rad");
    type ElectricalTorqueConstant = Real(unit = "N.m/A");
    type ElectricalForceConstant = Real(unit = "N/A");
    type Pressure = Real(unit = "Pa", displayUnit = "bar");
    type AbsolutePressure = Real(unit = "Pa", min = 0, nominal = 1e5, displayUnit = "bar");
    type PressureDifference = Real(unit = "Pa", displayUnit = "bar");
    type BulkModulus = Real(unit = "Pa");
    type Stress = Real(unit = "Pa");
    type NormalStress = Real(unit = "Pa");
    type ShearStress = Real(unit = "Pa");
    type ModulusOfElasticity = Real(unit = "Pa");
    type ShearModulus = Real(unit = "Pa");
    type PressureSlope = Real(unit = "Pa/s");
    type Strain = Real(unit = "1");
    type LinearStrain = Real(unit = "1");
    type ShearStrain = Real(unit = "1");
    type PoissonNumber = Real(unit = "1");
    type CoefficientOfFriction = Real(unit = "1");
    type RelativeDensity = Real(unit = "1", min = 0);
    type SecondMomentOfArea = Real(unit = "m4");
    type SecondPolarMomentOfArea = Real(unit = "m4");
    type DynamicViscosity = Real(unit = "Pa.s", min = 0);
    type KinematicViscosity = Real(unit = "m2/s", min = 0);
    type Work = Real(unit = "J");
    type Energy = Real(unit = "J");
    type PotentialEnergy = Real(unit = "J");
    type KineticEnergy = Real(unit = "J");
    type EnergyDensity = Real(unit = "J/m3");
    type Power = Real(unit = "W");
    type EnergyFlowRate = Real(unit = "W");
    type EnthalpyFlowRate = Real(unit = "W");
    type MassFlowRate = Real(unit = "kg/s");
    type VolumeFlowRate = Real(unit = "m3/s");
    type MomentumFlux = Real(unit = "N");

    // Heat
    type ThermodynamicTemperature = Real(unit = "K", min = 0, start = 288.15, nominal = 300, displayUnit = "degC");
    type Temperature = Real(unit = "K", min = 0, start = 288.15, nominal = 300, displayUnit = "degC");
    type TemperatureDifference = Real(unit = "K");
    type TemperatureSlope = Real(unit = "K/s");
    type LinearTemperatureCoefficient = Real(unit = "1/K");
    type LinearExpansionCoefficient = Real(unit = "1/K");
    type CubicExpansionCoefficient = Real(unit = "1/K");
    type RelativePressureCoefficient = Real(unit = "1/K");
    type QuadraticTemperatureCoefficient = Real(unit = "1/K2");
    type PressureCoefficient = Real(unit = "Pa/K");
    type Compressibility = Real(unit = "1/Pa");
    type IsothermalCompressibility = Real(unit = "1/Pa");
    type IsentropicCompressibility = Real(unit = "1/Pa");
    type Heat = Real(unit = "J");
    type InternalEnergy = Real(unit = "J");
    type Enthalpy = Real(unit = "J");
    type HelmholtzFreeEnergy = Real(unit = "J");
    type GibbsFreeEnergy = Real(unit = "J");
    type HeatFlowRate = Real(unit = "W");
    type RadiantPower = Real(unit = "W");
    type HeatFlux = Real(unit = "W/m2");
    type DensityOfHeatFlowRate = Real(unit = "W/m2");
    type Irradiance = Real(unit = "W/m2");
    type RadiantEnergyFluenceRate = Real(unit = "W/m2");
    type ThermalConductivity = Real(unit = "W/(m.K)");
    type CoefficientOfHeatTransfer = Real(unit = "W/(m2.K)");
    type SurfaceCoefficientOfHeatTransfer = Real(unit = "W/(m2.K)");
    type ThermalInsulance = Real(unit = "m2.K/W");
    type ThermalResistance = Real(unit = "K/W");
    type ThermalConductance = Real(unit = "W/K");
    type ThermalDiffusivity = Real(unit = "m2/s");
    type HeatCapacity = Real(unit = "J/K");
    type Entropy = Real(unit = "J/K");
    type EntropyFlowRate = Real(unit = "J/(K.s)");
    type SpecificHeatCapacity = Real(unit = "J/(kg.K)");
    type SpecificHeatCapacityAtConstantPressure = Real(unit = "J/(kg.K)");
    type SpecificHeatCapacityAtConstantVolume = Real(unit = "J/(kg.K)");
    type SpecificEntropy = Real(unit = "J/(kg.K)");
    type SpecificEnergy = Real(unit = "J/kg");
    type SpecificInternalEnergy = Real(unit = "J/kg");
    type SpecificEnthalpy = Real(unit = "J/kg");
    type SpecificHelmholtzFreeEnergy = Real(unit = "J/kg");
    type SpecificGibbsFreeEnergy = Real(unit = "J/kg");
    type RatioOfSpecificHeatCapacities = Real(unit = "1");
    type IsentropicExponent = Real(unit = "1");
    type Emissivity = Real(unit = "1");
    type DerDensityByEnthalpy = Real(unit = "kg.s2/m5");
    type DerDensityByPressure = Real(unit = "s2/m2");
    type DerDensityByTemperature = Real(unit = "kg/(m3.K)");
    type DerEnthalpyByPressure = Real(unit = "J.m.s2/kg2");
    type ReynoldsNumber = Real(unit = "1");
    type PrandtlNumber = Real(unit = "1");
    type NusseltNumber = Real(unit = "1");
    type GrashofNumber = Real(unit = "1");
    type RayleighNumber = Real(unit = "1");
    type PecletNumber = Real(unit = "1");
    type MachNumber = Real(unit = "1");
    type FroudeNumber = Real(unit = "1");
    type FourierNumber = Real(unit = "1");
    type SchmidtNumber = Real(unit = "1");
    type LewisNumber = Real(unit = "1");

    // Electricity and magnetism
    type ElectricCurrent = Real(unit = "A");
    type Current = Real(unit = "A");
    type MagnetomotiveForce = Real(unit = "A");
    type MagneticPotential = Real(unit = "A");
    type MagneticPotentialDifference = Real(unit = "A");
    type CurrentSlope = Real(unit = "A/s");
    type CurrentDensity = Real(unit = "A/m2");
    type ElectricCharge = Real(unit = "C");
    type Charge = Real(unit = "C");
    type ElectricPotential = Real(unit = "V");
    type Voltage = Real(unit = "V");
    type PotentialDifference = Real(unit = "V");
    type ElectromotiveForce = Real(unit = "V");
    type VoltageSlope = Real(unit = "V/s");
    type ElectricFieldStrength = Real(unit = "V/m");
    type Capacitance = Real(unit = "F", min = 0);
    type Permittivity = Real(unit = "F/m", min = 0);
    type PermittivityOfVacuum = Real(unit = "F/m", min = 0);
    type Inductance = Real(unit = "H");
    type SelfInductance = Real(unit = "H", min = 0);
    type MutualInductance = Real(unit = "H");
    type Permeance = Real(unit = "H");
    type Permeability = Real(unit = "H/m");
    type PermeabilityOfVacuum = Real(unit = "H/m");
    type Reluctance = Real(unit = "H-1");
    type Resistance = Real(unit = "Ohm");
    type Impedance = Real(unit = "Ohm");
    type Reactance = Real(unit = "Ohm");
    type Resistivity = Real(unit = "Ohm.m");
    type Conductance = Real(unit = "S");
    type Admittance = Real(unit = "S");
    type Susceptance = Real(unit = "S");
    type Conductivity = Real(unit = "S/m");
    type Transconductance = Real(unit = "A/V2");
    type MagneticFieldStrength = Real(unit = "A/m");
    type MagneticFluxDensity = Real(unit = "T");
    type MagneticFlux = Real(unit = "Wb");
    type ActivePower = Real(unit = "W");
    type InstantaneousPower = Real(unit = "W");
    type ApparentPower = Real(unit = "V.A");
    type ReactivePower = Real(unit = "var");
    type PowerFactor = Real(unit = "1");
    type RelativePermittivity = Real(unit = "1");
    type RelativePermeability = Real(unit = "1");
    type CouplingCoefficient = Real(unit = "1");
    type LuminousIntensity = Real(unit = "cd");
    type LuminousFlux = Real(unit = "lm");
    type Illuminance = Real(unit = "lx");

    // Chemistry
    type AmountOfSubstance = Real(unit = "mol", min = 0);
    type MolarMass = Real(unit = "kg/mol", min = 0);
    type MolarVolume = Real(unit = "m3/mol", min = 0);
    type Concentration = Real(unit = "mol/m3");
    type MolarDensity = Real(unit = "mol/m3");
    type Molality = Real(unit = "mol/kg");
    type MolarFlowRate = Real(unit = "mol/s");
    type MolarEnergy = Real(unit = "J/mol");
    type MolarInternalEnergy = Real(unit = "J/mol");
    type MolarEnthalpy = Real(unit = "J/mol");
    type ChemicalPotential = Real(unit = "J/mol");
    type MolarHeatCapacity = Real(unit = "J/(mol.K)");
    type MolarEntropy = Real(unit = "J/(mol.K)");
    type MassFraction = Real(unit = "1", min = 0, max = 1);
    type MoleFraction = Real(unit = "1", min = 0, max = 1);
    type VolumeFraction = Real(unit = "1");
    type StoichiometricNumber = Real(unit = "1");
    type ActivityCoefficient = Real(unit = "1");
    type PartialPressure = Real(unit = "Pa", min = 0, displayUnit = "bar");
    type DiffusionCoefficient = Real(unit = "m2/s");
    type FaradayConstant = Real(unit = "C/mol");
    type DecayConstant = Real(unit = "s-1");
    type HalfLife = Real(unit = "s");
  end SI;

  package NonSI "Quantities in other units"
    type Temperature_degC = Real(unit = "degC");
    type Temperature_degF = Real(unit = "degF");
    type Angle_deg = Real(unit = "deg");
    type AngularVelocity_rpm = Real(unit = "rev/min");
    type Velocity_kmh = Real(unit = "km/h");
    type Time_day = Real(unit = "d");
    type Time_hour = Real(unit = "h");
    type Time_minute = Real(unit = "min");
    type Volume_litre = Real(unit = "l");
    type ElectricCharge_Ah = Real(unit = "A.h");
    type Energy_Wh = Real(unit = "W.h");
    type Energy_kWh = Real(unit = "kW.h");
    type Pressure_bar = Real(unit = "bar");
    type MassFlowRate_gps = Real(unit = "g/s");
    type Area_cm = Real(unit = "cm2");
  end NonSI;

  package Conversions "From SI units to others, and back"
    function to_degC
      input SI.Temperature Kelvin;
      output NonSI.Temperature_degC Celsius;
    algorithm
      Celsius := Kelvin - 273.15;
    end to_degC;

    function from_degC
      input NonSI.Temperature_degC Celsius;
      output SI.Temperature Kelvin;
    algorithm
      Kelvin := Celsius + 273.15;
    end from_degC;

    function to_degF
      input SI.Temperature Kelvin;
      output NonSI.Temperature_degF Fahrenheit;
    algorithm
      Fahrenheit := Kelvin*1.8 - 459.67;
    end to_degF;

    function from_degF
      input NonSI.Temperature_degF Fahrenheit;
      output SI.Temperature Kelvin;
    algorithm
      Kelvin := (Fahrenheit + 459.67)/1.8;
    end from_degF;

    function to_deg
      input SI.Angle radian;
      output NonSI.Angle_deg degree;
    algorithm
      degree := radian*180/Constants.pi;
    end to_deg;

    function from_deg
      input NonSI.Angle_deg degree;
      output SI.Angle radian;
    algorithm
      radian := degree*Constants.pi/180;
    end from_deg;

    function to_rpm
      input SI.AngularVelocity rs;
      output NonSI.AngularVelocity_rpm rpm;
    algorithm
      rpm := rs*30/Constants.pi;
    end to_rpm;

    function from_rpm
      input NonSI.AngularVelocity_rpm rpm;
      output SI.AngularVelocity rs;
    algorithm
      rs := rpm*Constants.pi/30;
    end from_rpm;

    function to_kmh
      input SI.Velocity ms;
      output NonSI.Velocity_kmh kmh;
    algorithm
      kmh := ms*3.6;
    end to_kmh;

    function from_kmh
      input NonSI.Velocity_kmh kmh;
      output SI.Velocity ms;
    algorithm
      ms := kmh/3.6;
    end from_kmh;

    function to_day
      input SI.Time s;
      output NonSI.Time_day day;
    algorithm
      day := s/86400;
    end to_day;

    function from_day
      input NonSI.Time_day day;
      output SI.Time s;
    algorithm
      s := day*86400;
    end from_day;

    function to_hour
      input SI.Time s;
      output NonSI.Time_hour hour;
    algorithm
      hour := s/3600;
    end to_hour;

    function from_hour
      input NonSI.Time_hour hour;
      output SI.Time s;
    algorithm
      s := hour*3600;
    end from_hour;

    function to_minute
      input SI.Time s;
      output NonSI.Time_minute minute;
    algorithm
      minute := s/60;
    end to_minute;

    function from_minute
      input NonSI.Time_minute minute;
      output SI.Time s;
    algorithm
      s := minute*60;
    end from_minute;

    function to_litre
      input SI.Volume m3;
      output NonSI.Volume_litre litre;
    algorithm
      litre := m3*1000;
    end to_litre;

    function from_litre
      input NonSI.Volume_litre litre;
      output SI.Volume m3;
    algorithm
      m3 := litre/1000;
    end from_litre;

    function to_kWh
      input SI.Energy J;
      output NonSI.Energy_kWh kWh;
    algorithm
      kWh := J/3.6e6;
    end to_kWh;

    function from_kWh
      input NonSI.Energy_kWh kWh;
      output SI.Energy J;
    algorithm
      J := kWh*3.6e6;
    end from_kWh;

    function to_bar
      input SI.Pressure Pa;
      output NonSI.Pressure_bar bar;
    algorithm
      bar := Pa/1e5;
    end to_bar;

    function from_bar
      input NonSI.Pressure_bar bar;
      output SI.Pressure Pa;
    algorithm
      Pa := bar*1e5;
    end from_bar;
  end Conversions;
end Units;
