"""The nonsmooth and nonlinear terms. Each eliminates its own variables from the Newton system."""
