within Modelica;
package Blocks "Signal connectors, and the bases of blocks"
  package Icons
    partial block Block end Block;
    partial block BooleanBlock end BooleanBlock;
    partial block DiscreteBlock end DiscreteBlock;
  end Icons;

  package Interfaces
    connector RealInput = input Real;
    connector RealOutput = output Real;
    connector BooleanInput = input Boolean;
    connector BooleanOutput = output Boolean;
    connector IntegerInput = input Integer;
    connector IntegerOutput = output Integer;
    connector RealVectorInput = input Real;
    connector RealVectorOutput = output Real;

    partial block BlockIcon end BlockIcon;

    partial block SO "One output"
      RealOutput y;
    end SO;

    partial block MO "A vector of outputs"
      parameter Integer nout(min = 1) = 1;
      RealOutput y[nout];
    end MO;

    partial block SISO "One input and one output"
      RealInput u;
      RealOutput y;
    end SISO;

    partial block SI2SO "Two inputs and one output"
      RealInput u1;
      RealInput u2;
      RealOutput y;
    end SI2SO;

    partial block MISO "A vector of inputs and one output"
      parameter Integer nin = 1;
      RealInput u[nin];
      RealOutput y;
    end MISO;

    partial block MIMO "Vectors of inputs and outputs"
      parameter Integer nin = 1;
      parameter Integer nout = 1;
      RealInput u[nin];
      RealOutput y[nout];
    end MIMO;
  end Interfaces;
end Blocks;
