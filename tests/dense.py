"""The paper written out with explicit matrices, in NumPy, sharing no code with the library."""

import numpy as np
from scipy.linalg import block_diag, null_space


def extractors(size, length, periodic=True):
    """Each R_i."""
    count = length if periodic else length - size + 1
    return [np.eye(length)[(i + np.arange(size)) % length] for i in range(count)]


def global_dictionary(D, length, periodic=True):
    """D_G."""
    R = extractors(len(D), length, periodic)
    return np.linalg.inv(sum(r.T @ r for r in R)) @ np.hstack([r.T @ D for r in R])


def m_matrix(D, length):
    stripes = [r @ global_dictionary(D, length) for r in extractors(len(D), length)]
    return np.kron(np.eye(length), D) - np.vstack(stripes)


def m_star(D, length):
    return np.kron(np.eye(length), D[1:]) - np.kron(np.roll(np.eye(length), 1, 1), D[:-1])


def a_matrix(D, support, length):
    """A_S."""
    R = extractors(len(D), length, len(support) == length)
    outside = [np.eye(len(D)) - D[:, s] @ np.linalg.pinv(D[:, s], 1e-10) for s in support]
    return np.vstack([o @ r for o, r in zip(outside, R, strict=True)])


def kernel(matrix):
    """With an absolute tolerance, as A_S can be all rounding."""
    top = np.linalg.norm(matrix, 2)
    return null_space(matrix, 1e-9 / top) if top > 1e-9 else np.eye(matrix.shape[1])


def omp(D, y, sparsity):
    code, chosen = np.zeros(D.shape[1]), []
    for _ in range(sparsity):
        scores = np.abs((y - D @ code) @ D) / np.linalg.norm(D, axis=0)
        chosen.append(scores.argmax())
        code[chosen] = np.linalg.lstsq(D[:, chosen], y)[0]
    return code


def admm(y, D, sparsities, schedule):
    """The ADMM pursuit for a periodic signal: the signal, and the codes."""
    (n, m), N = D.shape, len(y)
    R = extractors(n, N)
    A = np.vstack([np.eye(m), D[1:]])
    A_tilde = block_diag(*[A] * N)
    B_tilde = np.kron(np.eye(N), np.vstack([np.eye(m), np.zeros((n - 1, m))])) + np.kron(
        np.roll(np.eye(N), 1, 1), np.vstack([np.zeros((m, m)), D[:-1]])
    )
    Z = np.concatenate([omp(D, R[i] @ y, sparsities[i]) for i in range(N)])
    U = np.zeros(len(A_tilde))
    for before, rho in zip([schedule[0], *schedule], schedule, strict=False):
        U *= before / rho
        stacked, wanted = np.vstack([D, np.sqrt(rho / 2) * A]), (B_tilde @ Z - U).reshape(N, -1)
        targets = [np.concatenate([R[i] @ y, np.sqrt(rho / 2) * wanted[i]]) for i in range(N)]
        gamma = np.concatenate([omp(stacked, targets[i], sparsities[i]) for i in range(N)])
        Z = np.linalg.lstsq(B_tilde, A_tilde @ gamma + U)[0]
        U += A_tilde @ gamma - B_tilde @ Z
    return global_dictionary(D, N) @ gamma, gamma.reshape(N, m)
