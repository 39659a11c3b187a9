"""Decide which matrix plays which part, from names and shapes alone."""

from typing import TypeAlias

from .pool import Pool
from .variable import Variable, Variables

Roles: TypeAlias = dict[str, Variable | None]
_SECOND_ORDER = ("K", "damping", "Cp", "Cv")


def assign(pool: Pool) -> Roles:
    """Return A, E, G, B, C, D for a first-order model, or M, damping, K, B, Cp, Cv, D."""
    asked = [role for role in _SECOND_ORDER if pool.given.get(role)]
    if pool.given.get("A") and asked:
        raise TypeError(f"A belongs to a first-order model and {asked[0]} to a second-order one")
    has_own = pool.given.get("M") and pool.options("K") and not pool.given.get("A")
    if not asked and not has_own and (A := pool.one("A")):
        return _first_order(pool, A)
    if (M := pool.one("M")) and (K := pool.one("K")):
        return _second_order(pool, M, K)
    for variable in pool.variables:
        if variable.advice:
            raise variable.error(f"is {variable.kind}, which only MATLAB can read{variable.advice}")
    if [variable.name for variable in pool.variables] == [""]:
        raise ValueError(
            f"{pool.path} holds one matrix and not a model; give the folder or the common stem of "
            "the files, or a path for each matrix, as in load_model(A='a.mtx', B=..., C=...)"
        )
    raise pool.error(
        "a model needs A, or M and K; name them with keywords such as A='Ac' or M='Mass', K='Stiff'"
    )


def _first_order(pool: Pool, A: Variable) -> Roles:
    E, G = pool.one("E"), pool.given.get("G")
    if E is None and "E" not in pool.given:
        E = pool.one("M", [M for M in pool.options("M") if M.shape == A.shape or "M" in pool.given])
        gradients = [G for G in pool.candidates("G") if G.shape[:1] == A.shape[:1]]
        if E is not None and gradients and "G" not in pool.given:
            raise pool.error(
                f"{gradients[0].name} may hold constraints, as in a flow model with the state "
                "matrix [[A, G], [G.T, 0]]; say G='G' if so, or G=None if not"
            )
    # A second-order form kept beside the first-order one has a damping matrix named D or C.
    damping = {
        K.shape for K in pool.candidates("K") for M in pool.candidates("M") if M.shape == K.shape
    }
    damping -= {(1, 1), ()}
    B = _input(pool)
    C = _output(pool, pool.one("C", _not_damping(pool, "C", damping)))
    ports = _count(C, A), _count(B, A)
    D = pool.one("D", _not_damping(pool, "D", damping))
    if D is None and ports in damping and pool.candidates("D") and "D" not in pool.given:
        raise pool.error("D may be a damping matrix or a feedthrough; say D=0 or D='D'")
    roles = {"A": A, "E": E, "G": G, "B": B, "C": C, "D": D}
    _check_siblings(pool, A, roles)
    return roles


def _check_siblings(pool: Pool, A: Variable, roles: Roles) -> None:
    """With A="Ac", do not pass over an Ec or Dc in silence."""
    for role in sorted({"D", "E"} - set(pool.given)):
        names = {A.name[:i] + role + A.name[i + 1 :] for i, c in enumerate(A.name) if c == "A"}
        for other in pool.variables if "A" in pool.given else []:
            if other.name in names and other not in (roles[role], *pool.candidates(role)):
                raise pool.error(
                    f"{other.name} may go with {A.name}; say {role}={other.name!r} or {role}=None"
                )


def _not_damping(pool: Pool, role: str, shapes: set[tuple[int, ...]]) -> Variables:
    return [v for v in pool.options(role) if role in pool.given or v.shape not in shapes]


def _count(port: Variable, A: Variable) -> int:
    """Return the number of signals of B or C."""
    others = [length for length in port.shape if (length,) != A.shape[:1]]
    return others[0] if others else 1 if len(port.shape) < 2 else port.shape[0]


def _second_order(pool: Pool, M: Variable, K: Variable) -> Roles:
    Cp, Cv, B = pool.one("Cp"), pool.one("Cv"), _input(pool)
    damping = pool.one("damping") if "damping" in pool.given else _damping(pool, K, Cp or Cv)

    def others(role: str) -> Variables:
        """Return the options for C or D that cannot be a damping matrix."""
        options = [v for v in pool.options(role) if v is not damping]
        settled = role in pool.given or (role == "C" and "damping" not in pool.given)
        return [v for v in options if settled or v.shape != K.shape or _is_small(K)]

    if Cp is None and (Cv is None or "C" in pool.given):
        Cp = pool.one("C", others("C"))
    _output(pool, Cp or Cv, damping)
    D = pool.one("D", others("D"))
    return {"M": M, "damping": damping, "K": K, "B": B, "Cp": Cp, "Cv": Cv, "D": D}


def _is_small(K: Variable) -> bool:
    return K.shape in ((), (1,), (1, 1))


def _damping(pool: Pool, K: Variable, output: Variable | None) -> Variable | None:
    """Find the damping matrix, which authors call D, E or C."""
    if named := pool.one("damping"):
        return named

    def square(variables: Variables) -> Variables:
        return [v for v in variables if v.is_numeric and (v.shape == K.shape or _same(v, K))]

    found = square(pool.options("D") + pool.options("E"))
    if not found or output or "C" in pool.given:
        found += square(pool.candidates("C"))[: 0 if found and _is_small(K) else None]
    if given := square(pool.options("C")) if "C" in pool.given else []:
        if output and (output is pool.given.get("Cp") or "Cp" not in pool.given):
            found += given
        elif not found and not given[0].name.endswith((".T", "'")):
            raise pool.error("C is square, so it may be damping or an output; say damping= or Cp=")
    found = [v for v in found if any(v is g for g in pool.given.values())] or found
    if len(found) > 1 and found[0].name.lower() != found[1].name.lower():
        raise pool.error(
            f"both {found[0].name} and {found[1].name} could be the damping matrix; "
            f"choose with damping={found[0].name!r}"
        )
    if not found:
        used = [v for role in ("M", "K", "B", "Cp", "Cv") for v in pool.options(role)]
        spare = [v for v in pool.members() if v.declared == K.shape and v not in used]
        if spare and not _is_small(K):
            raise pool.error(
                f"{spare[0].name} may be the damping matrix; "
                f"say damping={spare[0].name!r}, or damping=None for none"
            )
    return found[0] if found else None


def _same(variable: Variable, K: Variable) -> bool:
    """Tell whether both are Abaqus exports, which leave out rows of zeros."""
    return variable.dofs is not None and K.dofs is not None and len(set(variable.shape)) == 1


def _input(pool: Pool) -> Variable:
    if (B := pool.one("B")) is None:
        raise pool.error("there is no input matrix B; give it as B=a name, a path or an array")
    return B


def _output(pool: Pool, C: Variable | None, damping: Variable | None = None) -> Variable:
    if C is None:
        note = f" ({damping.name} is taken as the damping matrix)" if damping else ""
        raise pool.error(
            f'there is no output matrix C{note}; give C="B.T" to measure where the inputs act, '
            "or C=a name, a path or an array"
        )
    return C
