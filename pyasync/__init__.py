"""Lock-free asynchronous optimisation, with certificates and a theory of delays."""
