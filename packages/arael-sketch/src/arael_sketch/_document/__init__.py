"""What a sketch is made of: records, equations, their journal and plane geometry."""
