"""The intermediate representation: operations on components, loops, memory and derivatives."""
