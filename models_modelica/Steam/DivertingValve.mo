within Steam;
model DivertingValve "A three-way valve that sends a share of a flow to a second store, at a lower pressure"
  input Units.Ratio opening "Share of the flow that is diverted";

  Ports.WaterPort inlet "To a flow, which meets the store at `main`";
  Ports.WaterPort main "To a store";
  Ports.WaterPort branch "To a store";
equation
  inlet.p = main.p;
  inlet.h = main.h;
  main.w = -(1 - opening)*inlet.w;
  main.H = -(1 - opening)*inlet.H;
  branch.w = -opening*inlet.w;
  branch.H = -opening*inlet.H;
end DivertingValve;
