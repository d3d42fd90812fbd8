"""A deblurring network, trained end to end: each layer gets a data term that knows the blur."""

import torch

import lgtorch as lg

SIGMA, LENGTH, STEPS = 0.05, 200, 80


class Deblurring(torch.nn.Module):
    """``argmin ‖h * x − y‖² + ρ‖x − average‖²`` for periodic signals, solved by FFT."""

    def __init__(self, kernel):
        super().__init__()
        self.kernel = torch.nn.Buffer(kernel)
        self.log_weight = torch.nn.Parameter(torch.tensor(-3.0))

    def forward(self, state, average, rho):
        blur, rho = torch.fft.rfft(self.kernel), rho * self.log_weight.exp()
        spectrum = blur.conj() * torch.fft.rfft(state.y) + rho * torch.fft.rfft(average)
        return torch.fft.irfft(spectrum / (blur.abs().square() + rho), LENGTH)


torch.manual_seed(0)
signals = lg.signals.PiecewiseConstant(length=LENGTH)
kernel = torch.exp(-torch.arange(LENGTH) / 6)  # a slow sensor
kernel /= kernel.sum()


def draw(count, seed):
    clean = signals.sample(count, seed=seed).signal.float()
    blurred = torch.fft.irfft(torch.fft.rfft(kernel) * torch.fft.rfft(clean))
    return blurred + SIGMA * torch.randn_like(clean), clean


net = lg.UnrolledADMM(lg.dictionaries.heaviside(12).float(), layers=4, hops=[1, 4])
for layer in net.layers[:-1]:  # the last layer ends after its code step
    layer.data_term = Deblurring(kernel)

optimizer = torch.optim.Adam(net.parameters(), 0.01)
for step in range(STEPS):
    measured, clean = draw(8, step + 1)
    optimizer.zero_grad()
    (net(measured, SIGMA) - clean).square().mean().log().backward()
    torch.nn.utils.clip_grad_norm_(net.parameters(), 1.0)
    optimizer.step()

measured, clean = draw(50, 0)
sharp = net(measured, SIGMA).detach()
before, after = ((estimate - clean).square().mean().item() for estimate in (measured, sharp))
print(f"mean squared error: {before:.5f} measured, {after:.5f} deblurred")
lg.plots.denoising(measured[0], sharp[0], clean=clean[0]).savefig("deblur_trained.png", dpi=80)
