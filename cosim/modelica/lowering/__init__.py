"""From a flat model to scalar CasADi equations."""
