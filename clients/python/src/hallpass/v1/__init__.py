"""The generated messages and service clients of the API, one module for each .proto file."""
