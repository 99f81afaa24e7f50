from .decoder import SCLDPCDecoder as SCLDPCDecoder
from .encoder import SCLDPCEncoder as SCLDPCEncoder
from .fitting import ActiveCollection as ActiveCollection
from .fitting import BlockErrorLoss as BlockErrorLoss
from .fitting import NormalizedValidation as NormalizedValidation
from .neural import NeuralWindowDecoder as NeuralWindowDecoder
from .transport import SCLDPCTBDecoder as SCLDPCTBDecoder
from .transport import SCLDPCTBEncoder as SCLDPCTBEncoder
