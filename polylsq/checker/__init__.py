"""The trusted code: it decides whether a certificate proves its claim. Start at `proof.py`.

It imports only the standard library, the deadline and the error classes. Whatever it does not
know, be it a rule, a key, an operation or an exponent, it rejects.
"""
