package Steam "Water, steam and flue gas, and the components of boilers and steam networks"
  /* Every equation is smooth and free of events, so a plant made of these components can be optimised.

     On the water side, stores and flows alternate. A store (Volume, Drum, PressureBoundary, the inlet of Tubes) sets
     p and h at its port. A flow (Valve, Turbine, FlowSource, Consumer, the outlet of Tubes) sets w and H. Connect any
     number of flows to one store. */
end Steam;
