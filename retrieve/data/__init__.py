"""From data files to the points that the model must predict.

Each file goes through these steps, which `reading` calls in turn:

1. `formats` parses it into a `table.Table`, whose headings `columns` interprets.
2. `roles` decides which column is the wavelength, the value, the error and so on.
3. `conversion` brings the columns to the model's `units`.
4. `checks` refuses what is impossible, and warns of what is doubtful.

Then each observation goes through these:

5. `loading` joins its files into one `observation.Observation`, and adds what the config states.
6. `prepare` converts brightness temperatures, and bins.
7. `light_curves`, `harmonics` or `coefficients` add what those kinds of data need.
8. `points` lists what all observations need of the model, with the `bands` of their channels.
"""
