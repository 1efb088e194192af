within Modelica;
package Utilities
  package Streams
    function print "Does nothing: an FMU has no console"
      input String string = "";
      input String fileName = "";
    algorithm
    end print;

    function error "Ends the simulation with a message"
      input String string;
    algorithm
      assert(false, string);
    end error;
  end Streams;
end Utilities;
