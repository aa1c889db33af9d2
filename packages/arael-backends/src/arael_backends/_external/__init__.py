"""Back ends that call another project's solver. Each imports its library when it is first used."""
