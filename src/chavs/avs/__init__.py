"""The method, for any laws on any space: residual, fluxes, test norm and functional."""
