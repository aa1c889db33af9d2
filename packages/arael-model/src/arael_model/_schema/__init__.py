"""What a model class declares: its fields, their record layout and its tree of tables."""
