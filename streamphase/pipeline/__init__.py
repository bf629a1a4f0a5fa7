"""The wiring between the stages. It knows no format and no algorithm."""
