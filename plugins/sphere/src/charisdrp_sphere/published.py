"""Where charis-dep publishes the reference data of SPHERE."""

from charisdrp import ReferenceSource

COMMIT = "41d99a17890d81cbffe9c29cda09bc22e4a92ed2"

SOURCE = ReferenceSource(
    base_url=f"https://raw.githubusercontent.com/PrincetonUniversity/charis-dep/{COMMIT}/charis/calibrations",
    citation="Samland et al. 2022, A&A 668, A84; Brandt et al. 2017, JATIS 3, 048002",
    git_blob_ids={
        "SPHERE/YH/YH_tottrans.dat": "17cbe7e1d5944792b18935f62b2b10e9a3cf1b43",
        "SPHERE/YH/hires_psflets_lam0987.fits": "8546e6243e2ed144a5bc3880cf6c50621632e63b",
        "SPHERE/YH/hires_psflets_lam1123.fits": "ef14b58491f2a0eb80063a67aedc194941789016",
        "SPHERE/YH/hires_psflets_lam1309.fits": "a08b18b2b599699dc3f8910db7f049bfa57782ec",
        "SPHERE/YH/hires_psflets_lam1545.fits": "7638f01130f3028f09667c6db9bbfd4ad6f454c4",
        "SPHERE/YH/lamsol.dat": "21a1f9c2600aa5858e9b19ba06d05f65472ce07d",
        "SPHERE/YH/lensletflat.fits": "3d313f956a0c193b73b7330d09b654be8be90daa",
        "SPHERE/YJ/YJ_tottrans.dat": "9a992800340b2f2d6f669ef4b42a67078969a5bb",
        "SPHERE/YJ/hires_psflets_lam0987.fits": "96b42537be1e62eca0527e13ce6547f940d1b5f7",
        "SPHERE/YJ/hires_psflets_lam1123.fits": "40cb8d4fc6ca0f0cc9bfb55cae4fa55da3884ccf",
        "SPHERE/YJ/hires_psflets_lam1309.fits": "334ec3cba6071cb68738a32b0821e6c55af071ba",
        "SPHERE/YJ/lamsol.dat": "e1facb6fbaa98882b107a1c1ddd7ea72cd2b052f",
        "SPHERE/YJ/lensletflat.fits": "3d313f956a0c193b73b7330d09b654be8be90daa",
        "SPHERE/background_scaling_mask.fits": "1c44e9032d8f8f346a89c544cd898d069d4dbc66",
        "SPHERE/background_template.fits": "879e0d5248d77d2f4d15743b11a681b272ba07a8",
        "SPHERE/mask.fits": "8df537c966f9ebbb5db8fc51597c1ac5e8be6af6",
        "SPHERE/pixelflat.fits": "6daddef7b6dd2258dfe9d28a5f7072de254c2899",
    },
)
