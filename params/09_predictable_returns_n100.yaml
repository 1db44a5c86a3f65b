n: 100
epochs: 500
states: 128
continuations: 8192
eps: 3.0e-6
audit_states: 32
check_starts: true
