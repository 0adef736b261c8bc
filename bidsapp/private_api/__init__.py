"""Every use of a library's private names, in one module for each library.

A library may change these without notice. tests/private_api/ holds a test of what each must do,
and checks that no other module uses one.
"""
