"""American exercise by simulating a stopping policy that shares nothing with `fd`."""
