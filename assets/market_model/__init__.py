"""The hydro-thermal market model: its inputs, its water policy and its simulation."""
