model Mixer "Two feeds meet at the inlet of a stirred tank"
  connector Port
    Real p;
    flow Real w;
    stream Real h;
  end Port;

  model Feed
    parameter Real w, h;
    Port port;
  equation
    port.w = -w;
    port.h = h;
  end Feed;

  model Tank
    parameter Real m = 6;
    Port port;
    Real h(start = 100, fixed = true);
  equation
    port.p = 1e5;
    port.h = h;
    m*der(h) = port.w*(inStream(port.h) - h);
  end Tank;

  Feed cold(w = 2, h = 50), hot(w = 1, h = 350);
  Tank tank;
equation
  connect(cold.port, tank.port);
  connect(hot.port, tank.port);
  annotation(experiment(StopTime = 6));
end Mixer;
