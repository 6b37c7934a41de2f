"""What depends on the computer: its cores, devices, compiler and file system."""
