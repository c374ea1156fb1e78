"""Models of the kinds that the literature studies, each as flows and as a paper prints it."""

from typing import NamedTuple

from textbook import model_of


class Study(NamedTuple):
    """Tables are `name = value` pairs between semicolons. `endemic` has each state's stability."""

    infected: str
    flows: str
    equations: str
    initial: str
    parameters: str
    r0: str
    endemic: tuple[bool, ...]
    definitions: str = ""

    def model(self, form):
        lines = [f"infected = {self.infected.split()}"]
        if form == "flows":
            lines.append(f"flows = {[flow.strip() for flow in self.flows.split(';')]}")
        for title in ["initial", "parameters", "definitions", *["equations"] * (form != "flows")]:
            pairs = (pair.split("=") for pair in getattr(self, title).split(";") if pair)
            lines += [f"[{title}]", *(f'"{k.strip()}" = "{v.strip()}"' for k, v in pairs)]
        return model_of("\n".join(lines))


def deaths(names, rate="mu"):
    return "; ".join(f"{name} ->: {rate}*{name}" for name in names.split())


LITERATURE = {
    "malaria with immunity and deaths": Study(
        "Ih Iv",
        "-> Sh: Lambda; Sh -> Ih: lambda*Sh; Ih -> Rh: gamma*Ih; Rh -> Sh: omega*Rh;"
        "Ih ->: delta*Ih; -> Sv: Pi; Sv -> Iv: b*q*Ih*Sv/N;"
        f"{deaths('Sh Ih Rh')}; {deaths('Sv Iv', 'nu')}",
        "Sh = Lambda - (lambda + mu)*Sh + omega*Rh; Ih = lambda*Sh - (gamma + delta + mu)*Ih;"
        "Rh = gamma*Ih - (omega + mu)*Rh; Sv = Pi - (b*q*Ih/N + nu)*Sv; Iv = b*q*Ih/N*Sv - nu*Iv",
        "Sh = 900; Ih = 50; Rh = 0; Sv = 4000; Iv = 10",
        "Lambda = 0.05; mu = 5e-5; gamma = 0.004; omega = 0.01; delta = 0.002; Pi = 20; nu = 0.1;"
        "b = 0.3; p = 0.04; q = 0.4",
        "sqrt(b^2*p*q*Pi*mu/(Lambda*nu^2*(gamma + delta + mu)))",
        (False, True),
        "N = Sh + Ih + Rh; lambda = b*p*Iv/N",
    ),
    "mosquitoes written as a remainder": Study(
        "I X Y",
        "-> S: mu*N; S -> I: a*S*Y/N; I -> R: g*I; -> X: c*I/N*(M - X - Y); X -> Y: k*X;"
        f"{deaths('S I R')}; {deaths('X Y', 'nu')}",
        "S = mu*N - a*S*Y/N - mu*S; I = a*S*Y/N - (g + mu)*I; R = g*I - mu*R;"
        "X = c*I/N*(M - X - Y) - (k + nu)*X; Y = k*X - nu*Y",
        "S = H - 10; I = 10; R = 0; X = 0; Y = 0",
        "mu = 0.01; a = 0.3; g = 0.1; c = 0.2; H = 1000; M = 3000; nu = 0.1; k = 0.2",
        "sqrt(a*c*k*M/(H*nu*(k + nu)*(g + mu)))",
        (True,),
        "N = S + I + R",
    ),
    "the total as a compartment": Study(
        "I",
        "-> N: Lambda; N ->: mu*N + d*I; -> I: beta*(N - I)*I/N; I ->: (gamma + mu + d)*I",
        "N = Lambda - mu*N - d*I; I = beta*(N - I)*I/N - (gamma + mu + d)*I",
        "N = 100; I = 1",
        "Lambda = 2; mu = 0.01; d = 0.05; beta = 0.5; gamma = 0.1",
        "beta/(gamma + mu + d)",
        (True,),
    ),
    "the vaccinated as a remainder": Study(
        "I",
        "-> S: theta*V; S ->: phi*S; S -> I: beta*S*I; -> I: s*beta*V*I; I -> S: c*I",
        "S = theta*V - phi*S - beta*S*I + c*I; I = beta*S*I + s*beta*V*I - c*I",
        "S = 0.9; I = 0.1",
        "beta = 4; s = 0.1; phi = 0.1; theta = 0.002; c = 1",
        "beta*(theta + s*phi)/(c*(theta + phi))",
        (False, True),
        "V = 1 - S - I",
    ),
    "two groups that are alike": Study(
        "x y",
        "-> x: (a*x + b*y)*(1 - x); -> y: (b*x + a*y)*(1 - y); " + deaths("x y", "gamma"),
        "x = (a*x + b*y)*(1 - x) - gamma*x; y = (b*x + a*y)*(1 - y) - gamma*y",
        "x = 0.1; y = 0",
        "a = 0.3; b = 0.1; gamma = 0.2",
        "(a + b)/gamma",
        (True,),
    ),
    "Zika by vector and by contact": Study(
        "I Y",
        "-> S: mu*N; S -> I: S*(beta*I + a*Y)/N; I -> R: gamma*I; -> X: nu*M; X -> Y: c*X*I/N;"
        f"{deaths('S I R')}; {deaths('X Y', 'nu')}",
        "S = mu*(N - S) - S/N*(beta*I + a*Y); I = S/N*(beta*I + a*Y) - (gamma + mu)*I;"
        "R = gamma*I - mu*R; X = nu*(M - X) - c*X*I/N; Y = c*X*I/N - nu*Y",
        "S = 99990; I = 10; R = 0; X = 2e5; Y = 0",
        "mu = 4e-5; N = 1e5; M = 2e5; beta = 0.05; a = 0.2; c = 0.25; gamma = 0.2; nu = 0.07",
        "(beta/(gamma + mu) + sqrt((beta/(gamma + mu))^2 + 4*a*c*M/(N*nu*(gamma + mu))))/2",
        (True,),
    ),
    "two sexes": Study(
        "If Im",
        "-> Sf: Lf; -> Sm: Lm; Sf -> If: bf*Sf*Im/(Sm + Im); Sm -> Im: bm*Sm*If/(Sf + If);"
        f"If -> Sf: gf*If; Im -> Sm: gm*Im; {deaths('Sf If Sm Im')}",
        "Sf = Lf - bf*Sf*Im/(Sm + Im) + gf*If - mu*Sf; If = bf*Sf*Im/(Sm + Im) - (gf + mu)*If;"
        "Sm = Lm - bm*Sm*If/(Sf + If) + gm*Im - mu*Sm; Im = bm*Sm*If/(Sf + If) - (gm + mu)*Im",
        "Sf = 500; If = 5; Sm = 400; Im = 0",
        "Lf = 30; Lm = 25; mu = 0.05; bf = 9; bm = 5; gf = 2; gm = 8",
        "sqrt(bf*bm/((gf + mu)*(gm + mu)))",
        (True,),
    ),
    "two patches with travel": Study(
        "I1 I2",
        "S1 -> I1: b1*S1*I1/(S1 + I1); S2 -> I2: b2*S2*I2/(S2 + I2); I1 -> S1: gamma*I1;"
        "I2 -> S2: gamma*I2; S1 -> S2: m*S1; S2 -> S1: m*S2; I1 -> I2: d*I1; I2 -> I1: d*I2",
        "S1 = m*(S2 - S1) - b1*S1*I1/(S1 + I1) + gamma*I1;"
        "I1 = d*(I2 - I1) + b1*S1*I1/(S1 + I1) - gamma*I1;"
        "S2 = m*(S1 - S2) - b2*S2*I2/(S2 + I2) + gamma*I2;"
        "I2 = d*(I1 - I2) + b2*S2*I2/(S2 + I2) - gamma*I2",
        "S1 = 700; I1 = 10; S2 = 290; I2 = 0",
        "b1 = 0.5; b2 = 0.1; gamma = 0.2; m = 0.05; d = 0.02",
        "((b1 + b2)*(gamma + d) + sqrt((b1 - b2)^2*(gamma + d)^2 + 4*b1*b2*d^2))"
        "/(2*gamma*(gamma + 2*d))",
        (True,),
    ),
    "superinfection": Study(
        "I J",
        "-> S: Lambda; S -> I: b1*S*I; S -> J: b2*S*J; J -> I: s*b1*I*J; I ->: a1*I; J ->: a2*J;"
        + deaths("S I J"),
        "S = Lambda - (b1*I + b2*J + mu)*S; I = b1*(S + s*J)*I - (mu + a1)*I;"
        "J = (b2*S - s*b1*I - mu - a2)*J",
        "S = 90; I = 1; J = 1",
        "Lambda = 10; mu = 0.1; b1 = 0.02; b2 = 0.015; s = 1; a1 = 0.7; a2 = 0.1",
        "max(b1*Lambda/(mu*(mu + a1)), b2*Lambda/(mu*(mu + a2)))",
        (False, True, False),
    ),
    "resistance under treatment": Study(
        "I J",
        "-> S: mu*N; S -> I: beta*S*I/N; S -> J: (1 - c)*beta*S*J/N; I -> J: q*tau*I;"
        f"I -> R: (gamma + (1 - q)*tau)*I; J -> R: gamma*J; {deaths('S I J R')}",
        "S = mu*N - beta*S*(I + (1 - c)*J)/N - mu*S; I = beta*S*I/N - (gamma + tau + mu)*I;"
        "J = (1 - c)*beta*S*J/N + q*tau*I - (gamma + mu)*J;"
        "R = gamma*(I + J) + (1 - q)*tau*I - mu*R",
        "S = 990; I = 10; J = 0; R = 0",
        "mu = 0.01; beta = 0.9; c = 0.5; q = 0.1; tau = 0.05; gamma = 0.2",
        "max(beta/(gamma + tau + mu), (1 - c)*beta/(gamma + mu))",
        (False, True),
        "N = S + I + J + R",
    ),
    "reinfection of the recovered": Study(
        "I",
        "-> S: mu; S -> I: beta*S*I; I -> R: gamma*I; R -> I: sigma*beta*R*I;" + deaths("S I R"),
        "S = mu - beta*S*I - mu*S; I = beta*I*(S + sigma*R) - (gamma + mu)*I;"
        "R = gamma*I - sigma*beta*R*I - mu*R",
        "S = 0.9; I = 0.1; R = 0",
        "mu = 0.02; beta = 0.8; gamma = 1; sigma = 3",
        "beta/(gamma + mu)",
        (False, True),
    ),
    "hospital beds": Study(
        "I",
        "-> S: A; S -> I: beta*S*I/N; I -> R: (m0 + (m1 - m0)*b/(I + b))*I; I ->: nu*I;"
        + deaths("S I R", "d"),
        "S = A - d*S - beta*S*I/N; I = -(d + nu)*I - care*I + beta*S*I/N; R = care*I - d*R",
        "S = 190; I = 1; R = 0",
        "A = 20; d = 0.1; nu = 1; m0 = 10; m1 = 10.6; beta = 11.5; b = 0.005",
        "beta/(d + nu + m1)",
        (False, True),
        "N = S + I + R; care = m0 + (m1 - m0)*b/(I + b)",
    ),
    "hepatitis B with infected births": Study(
        "E I C",
        "-> S: mu*w*(1 - v*C); -> C: mu*w*v*C; -> R: mu*(1 - w); S -> E: beta*(I + eps*C)*S;"
        "E -> I: sigma*E; I -> C: q*g1*I; I -> R: (1 - q)*g1*I; C -> R: g2*C;"
        + deaths("S E I C R"),
        "S = mu*w*(1 - v*C) - (mu + beta*I + eps*beta*C)*S;"
        "E = (beta*I + eps*beta*C)*S - (mu + sigma)*E;"
        "I = sigma*E - (mu + g1)*I; C = mu*w*v*C + q*g1*I - (mu + g2)*C;"
        "R = mu*(1 - w) + (1 - q)*g1*I + g2*C - mu*R",
        "S = 0.5; E = 0.01; I = 0.01; C = 0.05; R = 0.43",
        "mu = 0.012; w = 0.6; v = 0.11; beta = 1.5; eps = 0.16; sigma = 6; q = 0.7; g1 = 4;"
        "g2 = 0.025",
        "beta*w*sigma*(1 + eps*q*g1/(mu + g2 - mu*w*v))/((mu + sigma)*(mu + g1))",
        (True,),
    ),
    "Ebola with funerals and a reservoir": Study(
        "E I D P",
        "-> S: Lambda; S -> E: lambda*S; E -> I: sigma*E; I -> R: (1 - f)*gamma*I;"
        "I -> D: f*gamma*I; D ->: b*D; -> P: xi*I + alpha*D; P ->: eta*P;" + deaths("S E I R"),
        "S = Lambda - lambda*S - mu*S; E = lambda*S - (sigma + mu)*E;"
        "I = sigma*E - (gamma + mu)*I; R = (1 - f)*gamma*I - mu*R; D = f*gamma*I - b*D;"
        "P = xi*I + alpha*D - eta*P",
        "S = 1e6; E = 0; I = 1; R = 0; D = 0; P = 0",
        "Lambda = 50; mu = 5e-5; sigma = 0.1; gamma = 0.15; f = 0.6; b = 0.5; xi = 0.04;"
        "alpha = 0.03; eta = 0.03; b1 = 1.2e-7; b2 = 3e-7; b3 = 2e-8",
        "Lambda*sigma*(b1 + b2*f*gamma/b + b3*(xi + alpha*f*gamma/b)/eta)"
        "/(mu*(sigma + mu)*(gamma + mu))",
        (True,),
        "lambda = b1*I + b2*D + b3*P",
    ),
    "bacteria that grow in the water": Study(
        "I B",
        "-> S: mu*N; S -> I: beta*S*B/(K + B); I ->: (gamma + mu)*I; S ->: mu*S;"
        "-> B: xi*I + r*B*(1 - B/C); B ->: delta*B",
        "S = mu*(N - S) - beta*S*B/(K + B); I = beta*S*B/(K + B) - (gamma + mu)*I;"
        "B = xi*I + r*B*(1 - B/C) - delta*B",
        "S = 1e4; I = 1; B = 0",
        "mu = 1e-3; N = 1e4; beta = 1; K = 1e6; gamma = 0.2; xi = 10; r = 0.2; C = 1e7;delta = 0.5",
        "beta*N*xi/(K*(gamma + mu)*(delta - r))",
        (True,),
    ),
    "Beddington-DeAngelis incidence": Study(
        "E I",
        "-> S: Λ; S -> E: β*S*I/(1 + a*S + b*I); E -> I: σ*E; I ->: γ*I + u*I/(1 + c*I);"
        + deaths("S E I", "μ"),
        "S = Λ - μ*S - β*S*I/(1 + a*S + b*I); E = β*S*I/(1 + a*S + b*I) - (σ + μ)*E;"
        "I = σ*E - (γ + μ)*I - u*I/(1 + c*I)",
        "S = 100; E = 0; I = 1",
        "Λ = 10; μ = 0.05; β = 0.02; a = 0.01; b = 0.02; σ = 0.4; γ = 0.2; u = 0.3; c = 0.1",
        "β*Λ*σ/((μ + a*Λ)*(σ + μ)*(γ + μ + u))",
        (True,),
    ),
    "incidence that falls at high prevalence": Study(
        "I",
        "-> S: b; S -> I: k*S*I/(1 + alpha*I^2); I -> R: mu*I; R -> S: gamma*R;"
        + deaths("S I R", "d"),
        "S = b - d*S - k*S*I/(1 + alpha*I^2) + gamma*R; I = k*S*I/(1 + alpha*I^2) - (d + mu)*I;"
        "R = mu*I - (d + gamma)*R",
        "S = 4; I = 1; R = 0",
        "b = 1; d = 0.2; k = 0.2; alpha = 4; gamma = 0.3; mu = 0.15",
        "b*k/(d*(d + mu))",
        (True,),
    ),
    "HIV in stages with therapy": Study(
        "I C A",
        "-> S: Lambda; S -> I: lambda*S; I -> C: phi*I; C -> I: omega*C; I -> A: rho*I;"
        f"A -> I: alpha*A; A ->: d*A; {deaths('S I C A')}",
        "S = Lambda - lambda*S - mu*S; I = lambda*S - (rho + phi + mu)*I + alpha*A + omega*C;"
        "C = phi*I - (omega + mu)*C; A = rho*I - (alpha + mu + d)*A",
        "S = 3e5; I = 60; C = 0; A = 0",
        "Lambda = 1e4; mu = 0.014; beta = 0.75; e1 = 0.015; e2 = 1.3; phi = 1; rho = 0.1;"
        "alpha = 0.33; omega = 0.09; d = 1",
        "beta*(1 + e1*phi/(omega + mu) + e2*rho/(alpha + mu + d))"
        "/(rho + phi + mu - omega*phi/(omega + mu) - alpha*rho/(alpha + mu + d))",
        (True,),
        "N = S + I + C + A; lambda = beta*(I + e1*C + e2*A)/N",
    ),
    "closed SIQS": Study(
        "I Q",
        "S -> I: beta*S*I/(N - Q); I -> S: gamma*I; I -> Q: delta*I; Q -> S: eps*Q",
        "S = -beta*S*I/(N - Q) + gamma*I + eps*Q; I = (beta*S/(N - Q) - (gamma + delta))*I;"
        "Q = delta*I - eps*Q",
        "S = N - 5; I = 5; Q = 0",
        "N = 2000; beta = 0.8; gamma = 0.1; delta = 0.2; eps = 0.07",
        "beta/(gamma + delta)",
        (True,),
    ),
    "closed SEAIHRD": Study(
        "E A I H",
        "S -> E: beta*S*(I + k*A)/N; E -> A: p*sigma*E; E -> I: (1 - p)*sigma*E; A -> R: ga*A;"
        "I -> R: gamma*I; I -> H: h*I; H -> R: gh*H; H -> D: d*H",
        "S = -beta*S*(I + k*A)/N; E = beta*S*(I + k*A)/N - sigma*E; A = p*sigma*E - ga*A;"
        "I = (1 - p)*sigma*E - (gamma + h)*I; H = h*I - (gh + d)*H; R = ga*A + gamma*I + gh*H;"
        "D = d*H",
        "S = N - 100; E = 50; A = 20; I = 20; H = 5; R = 4; D = 1",
        "N = 6e7; beta = 0.5; k = 0.6; p = 0.4; sigma = 0.2; ga = 0.15; gamma = 0.1; h = 0.02;"
        "gh = 0.07; d = 0.01",
        "beta*(k*p/ga + (1 - p)/(gamma + h))",
        (),
    ),
    "logistic hosts, saturated incidence": Study(
        "I",
        "-> S: r*S*(1 - S/K); S -> I: beta*S*I/(1 + a*S); I -> R: gamma*I;" + deaths("I R"),
        "S = r*S*(1 - S/K) - beta*S*I/(1 + a*S); I = beta*S*I/(1 + a*S) - (mu + gamma)*I;"
        "R = gamma*I - mu*R",
        "S = 20; I = 2; R = 0",
        "r = 1; K = 100; beta = 0.05; a = 0.05; gamma = 0.3; mu = 0.1",
        "beta*K/((1 + a*K)*(mu + gamma))",
        (False,),
    ),
    "infected prey and a predator": Study(
        "I",
        "-> S: r*S*(1 - (S + I)/K); S -> I: lambda*S*I; I ->: c*I + m*I*P; -> P: e*m*I*P + g*S*P;"
        "S ->: n*S*P; P ->: d*P",
        "S = S*(r*(1 - (S + I)/K) - lambda*I - n*P); I = I*(lambda*S - c - m*P);"
        "P = P*(e*m*I + g*S - d)",
        "S = 30; I = 5; P = 3",
        "r = 2; K = 50; lambda = 0.06; c = 0.3; m = 0.05; e = 0.8; g = 0.02; n = 0.05; d = 0.6",
        "lambda*(d/g)/(c + m*r*(1 - d/(g*K))/n)",
        (True, False),
    ),
    "imperfect vaccine with a latent period": Study(
        "E I",
        "-> S: (1 - p)*Pi; -> V: p*Pi; S -> V: xi*S; V -> S: omega*V; S -> E: lambda*S;"
        "V -> E: (1 - eps)*lambda*V; E -> I: kappa*E; I -> R: gamma*I; I ->: delta*I;"
        + deaths("S V E I R"),
        "S = (1 - p)*Pi + omega*V - (lambda + xi + mu)*S;"
        "V = p*Pi + xi*S - ((1 - eps)*lambda + omega + mu)*V;"
        "E = lambda*(S + (1 - eps)*V) - (kappa + mu)*E; I = kappa*E - (gamma + delta + mu)*I;"
        "R = gamma*I - mu*R",
        "S = 5000; V = 0; E = 0; I = 5; R = 0",
        "Pi = 100; p = 0.3; xi = 0.05; omega = 0.02; eps = 0.8; kappa = 0.3; gamma = 0.2;"
        "delta = 0.05; mu = 0.01; beta = 1.2",
        "beta*kappa*(1 - eps*(xi + p*mu)/(xi + omega + mu))/((kappa + mu)*(gamma + delta + mu))",
        (True,),
        "N = S + V + E + I + R; lambda = beta*I/N",
    ),
    "virus and immune response": Study(
        "y v",
        "-> x: lambda; x ->: d*x; x -> y: beta*x*v; y ->: a*y + p*y*z; -> v: k*y; v ->: u*v;"
        "-> z: c*y*z; z ->: b*z",
        "x = lambda - d*x - beta*x*v; y = beta*x*v - a*y - p*y*z; v = k*y - u*v; z = c*y*z - b*z",
        "x = 100; y = 0; v = 1; z = 1",
        "lambda = 10; d = 0.1; beta = 0.01; a = 0.5; p = 1; k = 10; u = 3; c = 0.1; b = 0.2",
        "beta*lambda*k/(a*d*u)",
        (True, False),
    ),
}
