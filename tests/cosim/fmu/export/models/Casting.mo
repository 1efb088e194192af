model Casting "Cooling with a heat capacity from a record and a function"
  record Material
    Real c[3] "Coefficients of the heat capacity, the highest power first";
    Real mass(unit = "kg");
  end Material;

  function horner
    input Real c[:];
    input Real x;
    output Real y;
  algorithm
    y := 0;
    for i in 1:size(c, 1) loop
      y := y*x + c[i];
    end for;
  end horner;

  function loss "Convection, which is stronger when hot"
    input Real dT;
    input Real G = 4;
    output Real Q;
  algorithm
    Q := G*dT;
    if dT > 300 then
      Q := Q + 0.02*(dT - 300)^2;
    end if;
  end loss;

  parameter Material steel(c = {2e-4, 0.1, 420}, mass = 2);
  Real T(start = 900, fixed = true);
equation
  steel.mass*horner(steel.c, T)*der(T) = -loss(T - 300);
  annotation(experiment(StopTime = 600));
end Casting;
