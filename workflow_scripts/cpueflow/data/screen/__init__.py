"""The screen for values in another unit, such as hooks in thousands or kilograms among counts."""
